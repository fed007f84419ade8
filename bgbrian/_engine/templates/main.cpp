{# A whole program: Brian2's arrays and code objects, and the schedule of one step. #}
#include "common.h"
#include "delays.h"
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
{% for name, sources in pathways.items() %}
static bgbrian::Pathway {{name}}({{sources}});
{% endfor %}
{% for name in delay_lines %}
static bgbrian::DelayLine {{name}};
{% endfor %}
static bgbrian::Inputs _inputs;

{% for object in objects %}
namespace _{{object.name}} {
{{object.code}}
}
{% endfor %}

#include "server.h"

void bgbrian::start()
{
    {% for values, channels, size in inputs %}
    _inputs.attach({{values}}, {{channels}}, {{size}});
    {% endfor %}
    {% for object in objects if object.has_start %}
    _{{object.name}}::before_run();
    {% endfor %}
}

void bgbrian::run(int64_t steps, const Change* change, const Change* end)
{
    int64_t& step = {{clock.timestep}}[0];
    for (; steps > 0; steps--)
    {
        change = _inputs.advance(step, change, end);
        {% for interval in intervals %}
        const bool due{{loop.index0}} = step % {{interval}}[0] == 0;
        {% endfor %}
        {% for object in objects %}
        {{"if (due%d) " % intervals.index(object.every) if object.every else ""}}_{{object.name}}::run();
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
