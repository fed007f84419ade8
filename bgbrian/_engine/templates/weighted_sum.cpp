{# A summed variable of the form weight*source_pre. #}
{# USES_VARIABLES { N, bg_syn_weight, _synaptic_pre, _synaptic_post } #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    static const bgbrian::WeightedSum _sum(
        {{get_array_name(_source_var)}}, {{get_array_name(_target_var)}},
        {{constant_or_scalar(_target_size_name, variables[_target_size_name])}},
        {{_synaptic_pre}}, {{_synaptic_post}}, {{bg_syn_weight}}, {{N}});
    _sum.update();
{% endblock %}
