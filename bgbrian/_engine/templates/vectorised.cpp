{# A state update that the compiler can turn into vector instructions. #}
{# USES_VARIABLES { N } #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set _scalar, _vector = in_precision(single, scalar_code, vector_code) %}
    // These hide the library's versions, whose calls and branches would keep the loop scalar.
    using bgbrian::exp, bgbrian::log, bgbrian::pow, bgbrian::tanh, bgbrian::cosh, bgbrian::sinh;
    using bgbrian::_exprel, bgbrian::_clip, bgbrian::int_;

    {{_scalar|autoindent}}

    #if defined(__clang__)
    #pragma clang loop vectorize(assume_safety)
    #else
    #pragma GCC ivdep
    #endif
    for (int _idx = 0; _idx < {{constant_or_scalar('N', variables['N'])}}; _idx++)
    {
        {{_vector|autoindent}}
    }
{% endblock %}
