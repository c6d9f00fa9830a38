"""The API reference, in Markdown, from the docstrings."""

import inspect
import re
import textwrap

from numpydoc.docscrape import NumpyDocString

import proxreg
from proxreg import datasets
from proxreg._checks.sensitivity.frames import Sensitivity
from proxreg._report.formats.table import Table
from proxreg._results.bridge import BridgeResults
from proxreg._results.estimates import StageResults
from proxreg._results.kinds import PooledResults, TwoStageResults
from proxreg._results.results import Results

_OPENING = """# API reference

The public names are those on this page, which is made from their docstrings. Modules whose names
begin with an underscore may change.

IPW is inverse probability weighting, and AIPW augmented inverse probability weighting. GMM is the
generalised method of moments, 2SLS two-stage least squares, the ATE the average treatment effect,
and the ATT that on the treated. The [glossary](glossary.md) has the other terms."""

_MADE_FOR_YOU = [BridgeResults, Table, Sensitivity, TwoStageResults, StageResults, PooledResults]
_SECTIONS = {
    "Fitting": [
        proxreg.proximal,
        proxreg.two_stage,
        proxreg.single_proxy,
        proxreg.case_control,
        proxreg.longitudinal,
        proxreg.mediation,
        proxreg.Proximal,
        proxreg.Bridge,
        proxreg.Kernel,
    ],
    "Results": [proxreg.ProximalResults, proxreg.pool, proxreg.compare_fits, proxreg.load],
    "Objects that results return": _MADE_FOR_YOU,
    "Data sets": [getattr(datasets, name) for name in datasets.__all__],
}
_REMARKS = {
    "Objects that results return": "Use their members, but do not import or build them.",
    "Data sets": "These are in `proxreg.datasets`.",
}


def api_page():
    parts = [_OPENING]
    for heading, things in _SECTIONS.items():
        parts += [f"## {heading}", *filter(None, [_REMARKS.get(heading)])]
        for thing in things:
            parts += _entry("###", thing.__name__, thing)
            parts += _members(thing) if inspect.isclass(thing) else []
    parts.append("## Errors and warnings")
    for base in (proxreg.ProxregError, proxreg.ProxregWarning):
        kinds = [base, *base.__subclasses__()]
        parts.append(f"`{base.__name__}` is a `{base.__base__.__name__}`.")
        parts.append("\n".join(f"- `{kind.__name__}`: {inspect.getdoc(kind)}" for kind in kinds))
    return "\n\n".join(parts) + "\n"


def _members(cls):
    parts, shared = [], []
    names = dict.fromkeys(n for own in cls.__mro__ for n in vars(own) if not n.startswith("_"))
    for name in names:
        member = inspect.getattr_static(cls, name)
        is_shared = member is inspect.getattr_static(Results, name, None)
        if is_shared and cls is not proxreg.ProximalResults:
            shared.append(f"`{name}`")
        elif isinstance(member, property | classmethod) or inspect.isfunction(member):
            parts += _entry("####", f"{cls.__name__}.{name}", getattr(cls, name))
    text = f"It has {', '.join(shared)}, as `ProximalResults` does."
    return [textwrap.fill(text, 100)] * bool(shared) + parts


def _entry(level, name, thing):
    doc, parts = NumpyDocString(inspect.getdoc(thing)), [f"{level} {name}"]
    if callable(thing) and thing not in (*_MADE_FOR_YOU, proxreg.ProximalResults):
        parts.append(f"```text\n{_signature(name.split('.')[-1], thing)}\n```")
    parts += [_prose(doc[key]) for key in ("Summary", "Extended Summary") if doc[key]]
    for key in ("Parameters", "Attributes", "Returns", "Raises", "Warns"):
        if doc[key]:
            parts += [f"**{key}**", "\n".join(map(_item, doc[key]))]
    parts += [_prose(doc["Notes"])] if doc["Notes"] else []
    return parts + (
        ["```pycon\n" + "\n".join(doc["Examples"]) + "\n```"] if doc["Examples"] else []
    )


def _signature(name, function):
    given = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in given if p.name != "self"]
    return textwrap.fill(f"{name}{inspect.Signature(bare)}", 88, subsequent_indent="    ")


def _prose(lines):
    text = re.sub(r":(?:func|meth|class|attr):`~?", "`", "\n".join(lines))
    return text.replace("``", "`").strip()


def _item(entry):
    head = (
        f"`{entry.name}`" + f" ({entry.type})" * bool(entry.type)
        if entry.name
        else f"`{entry.type}`"
    )
    text = textwrap.indent(_prose(entry.desc), "  ").lstrip()
    return f"- {head}: {text}" if text else f"- {head}"
