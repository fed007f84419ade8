{# Fills the group's columns from a table, which is built from the statements that it stands in for. #}
{# USES_VARIABLES { N } #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set _lent = get_array_name(variables[voltage]) %}
    float* const _columns[] = {
        {% for _column in columns %}
        {{get_array_name(variables[_column])}},
        {% endfor %}
    };

    // The statements work on a cell, so one lends its voltage.
    const auto _evaluate = [&](const int _idx, const double _voltage, float* const _row) __attribute__((noinline))
    {
        const double _own = {{_lent}}[_idx];
        {{_lent}}[_idx] = _voltage;
        {
            {{scalar_code|autoindent}}
            {{vector_code|autoindent}}
        }
        {{_lent}}[_idx] = _own;
        {% for _column in columns %}
        _row[{{loop.index0}}] = {{get_array_name(variables[_column])}}[_idx];
        {% endfor %}
    };

    static const bgbrian::RateTable<{{columns|length}}> _table(_evaluate);
    _table.look_up({{_lent}}, {{constant_or_scalar('N', variables['N'])}}, _columns, _evaluate);
{% endblock %}
