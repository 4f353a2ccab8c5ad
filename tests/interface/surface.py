"""Describe the public interface of the installed package.

At a release, `python tests/interface/surface.py COMMIT` records it beside this file.
"""

import inspect
import json
import sys
from pathlib import Path

import click

import sildor_geo as sg
from sildor_geo._edges import accessors
from sildor_geo._edges.cli import main

# Defaults that have changed, each to one that estimates the same thing more closely.
NEW_DEFAULTS = {
    (name, "draws KEYWORD_ONLY 200"): "draws KEYWORD_ONLY None"
    for name in ("predict", "exceedance")
}
OLD_OPTION_DEFAULTS = {"predict --draws": "default 200"}


def _parameters(function):
    if isinstance(function, type) and issubclass(function, Warning):
        return []
    return [
        f"{p.name} {p.kind.name} {'required' if p.default is p.empty else repr(p.default)}"
        for p in inspect.signature(function).parameters.values()
    ]


def _option(option):
    takes = "flag" if getattr(option, "is_flag", False) else f"takes {option.nargs}"
    facts = [takes, *["repeats"] * option.multiple, *["optional"] * (not option.required)]
    facts += [f"offers {choice}" for choice in getattr(option.type, "choices", ())]
    default = option.to_info_dict()["default"]
    if isinstance(default, str | int | float) and not isinstance(default, bool):
        facts.append(f"default {default}")
    return facts


def surface():
    """Signatures as lists of "name kind default", and what each command's options offer."""
    calls = {name: getattr(sg, name) for name in sg.__all__ if name != "plot"}
    calls |= {f"plot.{name}": getattr(sg.plot, name) for name in sg.plot.__all__}
    for kind in ("DatasetAccessor", "FitAccessor", "DatasetPlots", "FitPlots"):
        owner = getattr(accessors, kind)
        names = [name for name in dir(owner) if name[0] != "_" and name != "plot"]
        calls |= {f"{kind}.{name}": getattr(owner, name) for name in names}
    options = {}
    for name, command in {"sildor": main, **main.commands}.items():
        arguments = [p for p in command.params if isinstance(p, click.Argument)]
        options |= {f"{name} argument {i}": _option(p) for i, p in enumerate(arguments)}
        for p in command.params:
            if p not in arguments:
                options |= {f"{name} {flag}": _option(p) for flag in p.opts + p.secondary_opts}
    return {"calls": {name: _parameters(f) for name, f in calls.items()}, "options": options}


def breaks(old, new):
    """What a program written against the surface `old` could no longer do in `new`."""
    found = [f"{name} is gone" for part in old for name in old[part] if name not in new[part]]
    for name in old["calls"].keys() & new["calls"].keys():
        before, now = old["calls"][name], new["calls"][name]
        before = [NEW_DEFAULTS.get((name.rpartition(".")[2], p), p) for p in before]
        found += [f"{name}: {p} changed" for p in before if p not in now]
        positional = [p for p in before if " POSITIONAL" in p]
        if now[: len(positional)] != positional:
            found.append(f"{name}: the order changed")
        added = [p for p in now if p not in before and " VAR_" not in p]
        found += [f"{name}: {p} is new" for p in added if p.endswith(" required")]
    for name, now in new["options"].items():
        command_is_old = any(key.split()[0] == name.split()[0] for key in old["options"])
        needed = old["options"].get(name, ["optional"] * command_is_old)
        found += [
            f"{name}: no longer {fact}"
            for fact in needed
            if fact not in [*now, OLD_OPTION_DEFAULTS.get(name)]
        ]
    return sorted(found)


if __name__ == "__main__":
    with Path(__file__).with_name(f"{sys.argv[1]}.json").open("x") as file:
        json.dump(surface(), file, indent=1, sort_keys=True)
        file.write("\n")
