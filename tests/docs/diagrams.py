"""The causal diagrams of the docs, placed in hundredths of an inch from the top left."""

import io

from matplotlib.figure import Figure
from matplotlib.patches import Circle

_PLACES = {"U": (150, 30), "Z": (35, 95), "W": (265, 95), "A": (95, 170), "Y": (205, 170)}
_PLACES |= {"V": (150, 222), "E": (150, 104), "M": (150, 112)}
_UNSEEN = "UVE"
_RADIUS = 17
_CLEAR = {"shrinkA": 14, "shrinkB": 13, "mutation_scale": 14}  # so that arrows stop at the circles
_BLACK, _GREY, _RED = "#222222", "#8c8c8c", "#D55E00"

_VALID = dict.fromkeys(["UZ", "UW", "UA", "UY", "AY"], _BLACK) | dict.fromkeys(["ZA", "WY"], _GREY)
_VIOLATIONS = {
    "Z affects the outcome": _VALID | {"ZY": _RED},
    "A affects W (or W affects A)": _VALID | {"AW": _RED},
    "Z affects W": _VALID | {"ZW": _RED},
    "Z and W share an error, E": _VALID | {"EZ": _RED, "EW": _RED},
    "The proxies miss a confounder, V": _VALID | {"VA": _RED, "VY": _RED},
    "Z does not reflect U": {edge: colour for edge, colour in _VALID.items() if "Z" not in edge},
}
_MEDIATED = _VALID | dict.fromkeys(["UM", "AM", "MY"], _BLACK)
_MEDIATION = {
    "Valid proxies": _MEDIATED,
    "Not allowed: Z affects M": _MEDIATED | {"ZM": _RED},
    "Not allowed: A causes a confounder, V": _MEDIATED | dict.fromkeys(["AV", "VM", "VY"], _RED),
}
_INSTRUMENT = dict.fromkeys(["ZA", "UA", "UY", "AY"], _BLACK)


class _Sheet:
    def __init__(self, width, height):
        self.ax = Figure((width / 100, height / 100)).add_axes((0, 0, 1, 1))
        self.ax.set(xlim=(0, width), ylim=(height, 0))
        self.ax.set_axis_off()

    def text(self, x, y, text, ha="center", size=10, **font):
        self.ax.text(x, y, text, ha=ha, va="center", size=size, color=_BLACK, **font)

    def graph(self, left, top, edges):
        places = {node: (left + x, top + y) for node, (x, y) in _PLACES.items()}
        for (start, end), colour in edges.items():
            arrow = {"arrowstyle": "-|>", "color": colour, "lw": 2.4 if colour == _RED else 1.2}
            self.ax.annotate("", places[end], places[start], arrowprops=arrow | _CLEAR)
        for node in dict.fromkeys("Z" + "".join(edges)):
            look = {"fc": "white", "ls": "--"} if node in _UNSEEN else {"fc": "#dbeaf5"}
            self.ax.add_patch(Circle(places[node], _RADIUS, ec=_BLACK, lw=0.9, **look))
            self.text(*places[node], node, size=12)

    def panel(self, left, top, title, edges, caption=""):
        self.text(left + 150, top + 18, title, weight="bold")
        self.graph(left, top + 32, edges)
        self.text(left + 150, top + 252, caption)

    def png(self):
        self.ax.figure.savefig(out := io.BytesIO(), format="png", dpi=125)
        return out.getvalue()


def diagrams():
    """Return each diagram, by the name of its file."""
    valid, violations, contrast = _Sheet(540, 236), _Sheet(930, 525), _Sheet(640, 282)
    valid.graph(120, 0, _VALID)
    valid.text(295, 22, "unmeasured confounder", "left")
    valid.text(130, 95, "treatment proxy", "right")
    valid.text(410, 95, "outcome proxy", "left")
    valid.text(190, 176, "treatment", "right")
    valid.text(350, 176, "outcome", "left")
    valid.text(270, 215, "Grey arrows may be absent. Covariates are left out.", size=9)
    for j, violation in enumerate(_VIOLATIONS.items()):
        violations.panel(5 + 310 * (j % 3), 245 * (j // 3), *violation)
    contrast.panel(5, 0, "An instrument", _INSTRUMENT, "must affect A,\nand must be unrelated to U")
    contrast.panel(
        335, 0, "A treatment proxy", _VALID, "need not affect A,\nand must be related to U"
    )
    sheets = {"valid": valid, "violations": violations, "instrument": contrast}
    sheets["mediation"] = _Sheet(930, 280)
    for j, panel in enumerate(_MEDIATION.items()):
        sheets["mediation"].panel(5 + 310 * j, 0, *panel)
    return {f"{name}.png": sheet.png() for name, sheet in sheets.items()}
