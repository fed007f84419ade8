{# Tables and loops of statements, in turn on a few cells at a time, so that the columns stay in the nearest cache.
   The compiler turns each loop into vector instructions. #}
{# USES_VARIABLES { N } #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    constexpr int _CELLS = {{constant_or_scalar('N', variables['N'])}};
    constexpr int _BLOCK = _CELLS % 32 == 0 ? 32 : _CELLS % 24 == 0 ? 24 : _CELLS % 16 == 0 ? 16 : 8;

    {% for name, table in tables.items() %}
    // The table is built from the statements that it stands in for.
    const auto _evaluate_{{name}} = [&](const double bg_table_voltage, float* const _row) __attribute__((noinline))
    {
        {{scalar_code[name]|autoindent}}
        {{vector_code[name]|autoindent}}
        {% for column in table.names %}
        _row[{{loop.index0}}] = {{column}};
        {% endfor %}
    };
    static const bgbrian::RateTable<{{table.names|length}}> _{{name}}(_evaluate_{{name}});
    alignas(64) static float _columns_{{name}}[{{table.names|length}}][_BLOCK];
    {% endfor %}

    {% for name, single in loops.items() %}
    {% set _scalar, _vector = in_precision(single, scalar_code[name], vector_code[name]) %}
    const auto _{{name}} = [&]() __attribute__((always_inline))
    {
        // These hide the library's versions, whose calls and branches would keep the loop scalar.
        using bgbrian::exp, bgbrian::log, bgbrian::pow, bgbrian::tanh, bgbrian::cosh, bgbrian::sinh;
        using bgbrian::_exprel, bgbrian::_clip, bgbrian::int_;

        {{_scalar|autoindent}}
        return [=](const int _first) __attribute__((always_inline))
        {
            BGBRIAN_VECTORISE
            for (int _lane = 0; _lane < _BLOCK; _lane++)
            {
                const int _idx = _first + _lane;
                {% for table_name, table in tables.items() %}
                {% for column in table.names %}
                const {{"float" if single else "double"}} {{column}} = _columns_{{table_name}}[{{loop.index0}}][_lane];
                {% endfor %}
                {% endfor %}
                {{_vector|autoindent}}
            }
        };
    }();
    {% endfor %}

    for (int _first = 0; _first < _CELLS; _first += _BLOCK)
    {
        {% for name, table in tables.items() %}
        _{{name}}.look_up({{get_array_name(variables[table.voltage])}} + _first, _columns_{{name}}, _evaluate_{{name}});
        {% endfor %}
        {% for name in loops %}
        _{{name}}(_first);
        {% endfor %}
    }
{% endblock %}
