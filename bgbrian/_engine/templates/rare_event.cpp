{# A threshold that tests blocks of cells with vector instructions, and lists only those with a crossing. #}
{# USES_VARIABLES { N } #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set _events = get_array_name(eventspace_variable) %}
    {{scalar_code|autoindent}}

    const auto _crossed = [&](const int _idx) -> int
    {
        {{vector_code|autoindent}}
        return _cond;
    };
    const int _size = {{constant_or_scalar('N', variables['N'])}};
    int _count = 0;
    for (int _first = 0; _first < _size; _first += 64)
    {
        const int _end = _first + 64 < _size ? _first + 64 : _size;
        int _any = 0;
        for (int _idx = _first; _idx < _end; _idx++)
            _any |= _crossed(_idx);
        for (int _idx = _first; _any && _idx < _end; _idx++)
            if (_crossed(_idx))
                {{_events}}[_count++] = _idx;
    }
    {{_events}}[_size] = _count;
{% endblock %}
