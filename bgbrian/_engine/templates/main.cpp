{# A whole program: Brian2's arrays and code objects, and the schedule of one step. #}
#include "common.h"
#include "delays.h"
{% for header in headers %}
#include "{{header}}"
{% endfor %}
#include "inputs.h"
#include "noise.h"
#include "rate_table.h"
#include "weighted_sum.h"

// One block, so that a loop over many arrays needs one register for all their addresses.
static struct {
    {% for array in arrays if array.size is not none %}
    {# The padding keeps arrays of a round size from competing for the same lines of the cache. #}
    alignas({{64 if array.size > 1 else 8}}) {{array.type}} {{array.name}}[{{array.size}} + {{16 if array.size >= 64 else 0}}];
    {% endfor %}
} _fixed;
{% for array in arrays %}
{% if array.size is none %}
static std::vector<{{array.type}}> {{array.name}};
{% else %}
#define {{array.name}} _fixed.{{array.name}}
{% endif %}
{% endfor %}
{% for name, class_name in routines.items() %}
static bgbrian::{{class_name}} {{name}};
{% endfor %}
{% for name in delay_lines %}
static bgbrian::DelayLine {{name}};
{% endfor %}
static bgbrian::Inputs _inputs;

{% for name, code in objects.items() %}
namespace _{{name}} {
{{code}}
}
{% endfor %}

#include "server.h"

void bgbrian::start()
{
    {% for values, channels, size in inputs %}
    _inputs.attach({{values}}, {{channels}}, {{size}});
    {% endfor %}
    {% for call in starts %}
    {{call}}
    {% endfor %}
}

void bgbrian::run(int64_t steps, const Change* change, const Change* end)
{
    int64_t& step = {{clock.timestep}}[0];
    {% for call in catching_up %}
    if (steps == 0) {{call}}
    {% endfor %}
    for (bool is_first = true; steps > 0; steps--, is_first = false)
    {
        change = _inputs.advance(step, change, end);
        {% for interval in intervals %}
        const bool due{{loop.index0}} = step % {{interval}}[0] == 0;
        {% endfor %}
        {% for call, every in schedule %}
        {{"if (due%d) " % intervals.index(every) if every else ""}}{{call}}
        {% endfor %}
        {{clock.t}}[0] = ++step * {{clock.dt}}[0];
    }
}

int main()
{
    static const bgbrian::Stored stored[] = {
        {% for array in arrays %}
        {{array.name if array.size is none else "{%s, sizeof(%s) * %d}" % (array.name, array.type, array.size)}},
        {% endfor %}
        {% for name in internals %}
        {{name}},
        {% endfor %}
    };
    return bgbrian::serve(stored);
}
