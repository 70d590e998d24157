"""Give functions their whole signatures, and list their parameters as they were written.

Griffe repeats an entry such as ``weights, strata, psu`` for each name, and gives all of them the
first one's default. It also takes the first of ``{"a", "b"}`` for the default. The signature has
the true defaults, so the list gives none.
"""

import inspect

import griffe


def as_written(docstring: griffe.Docstring) -> None:
    entries = {}
    for line in docstring.lines:
        names, _, kind = line.partition(" : ")
        entries.setdefault(names.split(", ")[0], (names, kind or None))
    for section in docstring.parsed:
        if section.kind is griffe.DocstringSectionKind.parameters:
            parameters, listed = [], set()
            for parameter in section.value:
                if parameter.name not in listed:
                    parameter.name, parameter.annotation = entries[parameter.name]
                    parameter.value = None
                    listed.update(parameter.name.split(", "))
                    parameters.append(parameter)
            section.value = parameters


def with_keywords(function: griffe.Function) -> None:
    """Add the keywords that `@takes` puts into a signature, which the source does not show."""
    parameters = [p for p in function.parameters if p.kind is not griffe.ParameterKind.var_keyword]
    for name, real in inspect.signature(griffe.dynamic_import(function.path)).parameters.items():
        if name not in function.parameters and real.kind is real.KEYWORD_ONLY:
            kind = griffe.ParameterKind.keyword_only
            parameters.append(griffe.Parameter(name, kind=kind, default=repr(real.default)))
    function.parameters = griffe.Parameters(*parameters)


class AsWritten(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: object) -> None:
        if any(decorator.callable_path.endswith(".takes") for decorator in func.decorators):
            with_keywords(func)

    def on_object(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring and "Parameters" in obj.docstring.lines:
            as_written(obj.docstring)
