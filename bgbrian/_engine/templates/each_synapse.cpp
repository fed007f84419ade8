{# Statements for every synapse, which the compiler may turn into vector instructions. #}
{# USES_VARIABLES { N } #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set _scalar, _vector = in_precision(false, scalar_code, vector_code) %}
    using bgbrian::exp, bgbrian::log, bgbrian::pow, bgbrian::tanh, bgbrian::cosh, bgbrian::sinh;
    using bgbrian::_exprel, bgbrian::_clip, bgbrian::int_;
    {{_scalar|autoindent}}

    const int _count = {{constant_or_scalar('N', variables['N'])}};
    {{"" if in_order else "BGBRIAN_VECTORISE"}}
    for (int _idx = 0; _idx < _count; _idx++)
    {
        {{_vector|autoindent}}
    }
{% endblock %}
