"""Shows mkdocstrings the functions of `layers`, which are made when it is imported."""

import inspect

import griffe

from napari_resample import layers


class Actions(griffe.Extension):
    def on_package(self, *, pkg, **_):
        module = pkg["layers"]
        module.exports = layers.__all__
        for name in layers.__all__:
            function = getattr(layers, name)
            parameters = [
                griffe.Parameter(
                    each.name,
                    kind=griffe.ParameterKind[each.kind.name.lower()],
                    default=None if each.default is each.empty else repr(each.default),
                )
                for each in inspect.signature(function).parameters.values()
            ]
            described = griffe.Function(name, parameters=griffe.Parameters(*parameters))
            described.docstring = griffe.Docstring(
                inspect.getdoc(function), parent=described, parser="numpy",
                parser_options={"warnings": False},
            )  # fmt: skip
            module.set_member(name, described)
