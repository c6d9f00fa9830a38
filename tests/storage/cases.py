"""The fits behind the stored files, which are never written again.

To add a file for a new format or kind of fit, add a case, and with the release that is to
write it on the path, run: python tests/storage/cases.py NAME tests/storage/files/FILE
Write pickles with the oldest libraries supported, so that every pandas reads them. A file's name
is its format (or, for a pickle without a record, its release), a hyphen, and its case.
"""

import datetime
import fractions
import http
import json
import pickle
import sys
import types
import uuid
import warnings
import zoneinfo
from decimal import Decimal
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import proxreg
from proxreg import Kernel, proximal  # the other names are not in 0.1.0

N = 90


def people():
    rng = np.random.default_rng(0)
    x, u, *e = rng.standard_normal((6, N))
    a = u + e[3] > 0
    numbers = {"y": a + u + x + e[0], "z": u + e[1] / 3, "w": u + e[2] / 3, "x": x}
    data = pd.DataFrame(numbers).round(3)
    data["a"] = np.where(a, "drug", "placebo")
    data["g"] = pd.Categorical.from_codes(np.arange(N) % 3, ["p", "q", "r", "none"])
    data["s"], data["site"] = 1 + np.arange(N) % 4, np.arange(N) // 3
    data.loc[4, "x"] = np.nan
    return data.set_axis(pd.Index([f"id{j}" for j in range(N)], name="id"))


def defaults():
    return proximal("y ~ a | z | w | x", people())


def survey():
    data, knots, cube = people(), [0.0], lambda v: v**3  # noqa: F841
    fit = proximal(
        "y ~ a | z | w | bs(x, knots=knots, degree=1) + C(g, Treatment('q')) + cube(np.tanh(x))",
        data,
        estimand="att",
        focal="drug",
        reference="placebo",
        weights=data.s,
        cov_type="cluster",
        cov_kwds={"groups": "site"},
    )
    fit.compare()
    return fit


def kernel():
    return proximal("y ~ a | z | w | x", people(), h=Kernel(landmarks=5, folds=2), seed=3)


def explored():
    fit = proximal("y ~ a | z | w | g", people(), h="pooled", cov_type="HC1")
    fit.effects(by="g"), fit.compare(), fit.h.params, str(fit)
    return fit


def arrow():
    data = people().astype({"z": "float64[pyarrow]", "x": "Float64", "a": "string"})
    data["year"] = pd.period_range("1900", periods=N, freq="Y")
    data.index = pd.date_range("2020", periods=N, freq="60min", tz="Europe/Paris")
    return proximal("y ~ a | z | w | x", data, cov_type="HAC", cov_kwds={"maxlags": 2})


def dtypes():
    """Uses many types of column and value, so that their readers are held to a file."""
    data, turn = people(), np.arange(N) % 3
    days = pd.date_range("2020-03-27", periods=N, tz="Europe/Paris")
    data = data.assign(
        x=data.x.astype("Float64"),
        z=data.z.astype("float64[pyarrow]"),
        w=[Decimal(str(v)) for v in data.w],
        a=data.a.astype("string"),
        s=pd.arrays.SparseArray(data.s, fill_value=1),
        site=[b"site%d" % j for j in data.site],
        g=pd.cut(turn, [-1, 0, 2]),
        year=pd.period_range("2001", periods=2, freq="Y")[np.arange(N) % 2],
    )
    data.index = pd.MultiIndex.from_arrays([data.index, days])
    odd = odd_values()  # noqa: F841
    return proximal(
        "y ~ a | z | w | I(x * len(odd)) + g + C(year)",
        data,
        q=Kernel(landmarks=5, folds=2),
        weights="s",
        cov_type="cluster",
        cov_kwds={"groups": "site"},
    )


def odd_values():
    return [
        *(pd.NA, pd.NaT, float("inf"), 1j, 2**70, (1, "a"), {1}, frozenset([2]), range(1, 9, 2)),
        *(fractions.Fraction(1, 3), uuid.UUID(int=5), np.float32(0.5), np.str_("é"), {1: None}),
        *(np.datetime64("2020-01"), pd.Timedelta(5), pd.Interval(0, 1), http.HTTPStatus.OK),
        *(pd.Timestamp(1, tz="Asia/Tokyo"), pd.Period("2020-01-01 05:00", "60min")),
        *(datetime.date(2020, 1, 2), datetime.time(3, 4), datetime.timedelta(1, 2, 3)),
        datetime.datetime(2020, 6, 1, tzinfo=zoneinfo.ZoneInfo("Europe/Paris")),
        *(types.SimpleNamespace(cut=1), pd.io.stata.StataMissingValue(101), np.log),
    ]


def regression():
    data = pd.read_csv(Path(__file__).parents[1] / "inference" / "from_r" / "survey.csv")
    return proxreg.two_stage(
        "I(y > 1) ~ a + a:x | z | gappy | x",
        data.assign(n=data.old + 1),
        family="poisson",
        offset={"y": "np.log(weight)"},
        freq_weights="n",
        cov_type="cluster",
        cov_kwds={"groups": "psu", "strata": "stratum"},
    )


def follow_up():
    data = people()
    return data.assign(t=np.exp(data.y / 3).round(2), d=(data.s > 1) * 1, seen=data.site > 1)


def censored():
    fit = proximal(
        "Surv(t, d) ~ a | z | w | x", follow_up(), horizon=1.0, censoring="x", subset="seen"
    )
    fit.curves([0.5, 1.0]), str(fit)
    return fit


def tilted(params, columns):
    return columns @ params + 0.1 * np.tanh(columns @ params)


def bridge():
    data = people().dropna()
    model = proxreg.Proximal(data.y, data.a, data.z, data.w, data[["x"]], freq_weights=data.s)
    return model.fit().fit(h=proxreg.Bridge(tilted, [0, 0, 0]), q=Kernel(landmarks=5, folds=1))


def counts():
    data, cube = people(), lambda v: v**3  # noqa: F841
    own = np.cos(np.arange(N))  # noqa: F841
    fit = proxreg.two_stage(
        "I(y > 0) ~ a | z | w | cube(x) + own",
        data,
        family="poisson",
        offset=np.log(data.s.to_numpy()),
        cov_type="cluster",
        cov_kwds={"groups": ["site", "s"]},
    )
    fit.compare(), str(fit)
    return fit


def absorbed():
    return proxreg.two_stage("y ~ a | z | w | x", people(), absorb="g")


def imputations():
    return [follow_up().fillna({"x": value}) for value in (-1.0, 2.0)]


def pooled():
    return proxreg.pool([proximal("y ~ a | z | w | x", data) for data in imputations()])


def hazards():
    formula = "Surv(t, d) ~ a | z | w | x"
    return proxreg.pool([proxreg.two_stage(formula, d, family="hazards") for d in imputations()])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    result, path = globals()[sys.argv[1]](), Path(sys.argv[2])
    if path.suffix == ".proxreg":
        result.save(path)
    elif path.suffix == ".joblib":
        joblib.dump(result, path, compress=3)
    else:
        path.write_bytes(pickle.dumps(result))
    term = next(name for name in result.params.index if name.startswith("a["))
    print(json.dumps({path.name: [result.params[term], result.bse[term]]}))
