"""Shows the API reference the names that `leeward` loads lazily, which a reading of the source misses."""

import ast

import griffe


class PublicNames(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_) -> None:
        if pkg.name != "leeward":
            return
        for module, names in ast.literal_eval(str(pkg["_PUBLIC"].value)).items():
            for name in names:
                pkg.set_member(name, griffe.Alias(name, pkg[f"{module}.{name}"]))
        for name, module in ast.literal_eval(str(pkg["_PUBLIC_MODULES"].value)).items():
            pkg.set_member(name, griffe.Alias(name, pkg[module]))
