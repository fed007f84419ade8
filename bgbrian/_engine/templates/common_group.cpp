{# In place of Brian2's frame for a code object, whose standard headers would take most of the compiling. #}

{% macro cpp_file() %}
{{support_code_lines|autoindent}}
{{hashdefine_lines|autoindent}}

__attribute__((noinline)) static void run()
{
    %CONSTANTS%
    {{pointers_lines|autoindent}}
    {% block maincode %}
    {% endblock %}
}
{% endmacro %}

{% macro before_run_cpp_file() %}
static void before_run()
{
    %CONSTANTS%
    {{pointers_lines|autoindent}}
    {% block before_code %}
    // EMPTY_CODE_BLOCK, as Brian2 marks one that it may leave out
    {% endblock %}
}
{% endmacro %}

{% macro h_file() %}{% endmacro %}
{% macro before_run_h_file() %}{% endmacro %}
