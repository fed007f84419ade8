{# on_pre or on_post, for the arrivals in a SpikeQueue up to the first of the other kind. #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set _scalar, _vector = in_precision(false, scalar_code, vector_code) %}
    using bgbrian::exp, bgbrian::_exprel, bgbrian::_clip, bgbrian::int_;
    {{_scalar|autoindent}}

    auto& _queue = {{queue}};
    for (; _queue.delivered < _queue.arrivals.size() && _queue.arrivals[_queue.delivered].end == {{end}}; _queue.delivered++)
    {
        const auto _arrival = _queue.arrivals[_queue.delivered];
        const double {{arrival}} = _arrival.time;
        for (int _number = _arrival.first; _number < _arrival.stop; _number++)
        {
            const int _idx = {{"_queue.incoming[_number]" if end else "_number"}};
            {{_vector|autoindent}}
        }
    }
{% endblock %}
