{# A summed variable of the form weight*source_pre, in each step or only where a sample is due. #}
{# USES_VARIABLES { N, weight, _synaptic_pre, _synaptic_post } #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    static const bgbrian::WeightedSum _sum(
        {{get_array_name(_source_var)}}, {{get_array_name(_target_var)}},
        {{constant_or_scalar(_target_size_name, variables[_target_size_name])}},
        {{_synaptic_pre}}, {{_synaptic_post}}, {{weight}}, {{N}});
    {% if _every_var %}
    static int64_t _step = 0;
    if (_step++ % {{get_array_name(_every_var, access_data=False)}}[0] == 0)
    {% endif %}
    _sum.update();
{% endblock %}
