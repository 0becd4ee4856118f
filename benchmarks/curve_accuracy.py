"""Accuracy and flags of curve modelling beside pvlib: python -m benchmarks.curve_accuracy"""

from collections import Counter

import numpy as np

from benchmarks import curve_data
from benchmarks.curve_models import DEVICES, even_sweep, load_sweep, shaded, single_diode, two_diode
from benchmarks.curve_reference import DIODE, astm, optimum, rmse, sandia
from processing.curve import is_usable, key_parameters_of, model_curve, model_curves

MAIN = ("i_sc", "v_oc", "p_mp")
SILICON = ("module", "string", "heterojunction", "low light")


def names(model):
    return [flag.name for flag in model.flags]


def quick(curves):
    return [found._asdict() for found in key_parameters_of(curves)]


def p95(found, truths, name):
    """The 95th percentile of the error in %, a missing value counting as 100."""
    errors = [(x.get(name) or 0) / truth[name] - 1 for x, truth in zip(found, truths, strict=True)]
    return f"{min(100 * np.percentile(np.abs(errors), 95), 100):.3f}"


def known_curves(rng):
    print("Known curves: 95th percentile of the error in Isc / Voc / Pmp (%); cover of 1u, 2u (%)")
    cases = {
        "0.1 % in I": (single_diode, lambda k: even_sweep(k, rng, 100, 1e-3)),
        "0.1 % in I and V": (single_diode, lambda k: even_sweep(k, rng, 100, 1e-3, 1e-3)),
        "two diodes, 0.1 % in I": (two_diode, lambda k: even_sweep(k, rng, 100, 1e-3)),
        "20 points, 0.1 % in I": (single_diode, lambda k: even_sweep(k, rng, 20, 1e-3)),
        "load, 30 to 200 points": (
            single_diode,
            lambda k: load_sweep(k, rng, rng.integers(30, 201)),
        ),
        "load, two diodes, 30 exact": (
            two_diode,
            lambda k: load_sweep(k, rng, 30, rng.uniform(0.01, 0.07), noise=0),
        ),
    }
    for title, (kind, sweep) in cases.items():
        knowns = [kind(name) for name in DEVICES]
        curves = [sweep(known) for known in knowns for _ in range(100)]
        truths = [truth for truth in (known.truth for known in knowns) for _ in range(100)]
        ours = [vars(model) for model in model_curves(curves)]
        print(f"  {title}: {sum(bool(m['flags']) for m in ours)} of {len(ours)} flagged")
        for label, found in (
            ("default", ours),
            ("plain", [vars(model) for model in model_curves(curves, method="plain")]),
            ("quick", quick(curves)),
            ("pvlib", [astm(*curve) for curve in curves]),
        ):
            print(f"    {label:8}", " / ".join(p95(found, truths, name) for name in MAIN))
        pairs = list(zip(ours, truths, strict=True))
        z = np.array([[abs(m[n] - t[n]) / m[f"u_{n}"] for n in MAIN] for m, t in pairs])
        print("    cover   ", *((100 * (z < k).mean(axis=0)).round() for k in (1, 2)))


def faults(rng):
    print("Steps: share flagged; share counted right; 95th percentile of the error in Pmp (%)")
    for title, devices in (("silicon", SILICON), ("shunted", ("thin film", "low fill factor"))):
        for low, high in ((0.1, 0.1), (0.1, 0.9)):
            curves, truths = [], []
            for _ in range(200):
                count = rng.integers(2, 5)
                dim = rng.integers(1, count)
                light = [1.0] * (count - dim) + [1 - rng.uniform(low, high)] * dim
                known = shaded(rng.choice(devices), light)
                curves.append(even_sweep(known, rng, 100, 1e-3))
                truths.append(known.truth)
            found = model_curves(curves)
            shares = (np.mean([test(m.steps) for m in found]) for test in (bool, lambda n: n == 1))
            error = (
                p95(map(vars, found), truths, "p_mp")
                + ", quick "
                + p95(quick(curves), truths, "p_mp")
            )
            print(f"  {title}, shade {low} to {high}:", *(f"{x:.1%}" for x in shares), error)
    noise = []
    for _ in range(1000):
        count = rng.integers(6, 300)
        v = np.linspace(0, 40, count) if rng.random() < 0.5 else rng.normal(size=count)
        noise.append((v, rng.normal(rng.choice([0, 1, 10]), size=count)))
    excluded = sum(not is_usable(names(model)) for model in model_curves(noise))
    answered = sum(bool(astm(*curve)) for curve in noise)
    print(f"Pure noise: {excluded} of {len(noise)} excluded; pvlib gives numbers for {answered}")


def real_curves(title, curves):
    lit = [(v, i) for v, i in curves if np.median(i) > 1]
    models = model_curves(lit)
    counts = Counter(name for model in models for name in names(model))
    print(f"{title}: {len(lit)} curves above 1 A,", dict(counts))
    # Smooth by scipy's fit, since our flags would beg the question. It is slow: take a sample.
    best = {k: optimum(*lit[k]) for k in range(0, len(lit), 1 + len(lit) // 700)}
    smooth = [k for k, error in best.items() if error < 0.005 * lit[k][1].max()]
    flagged = sum(bool(models[k].flags) for k in smooth)
    excluded = sum(not is_usable(names(models[k])) for k in smooth)
    print(f"  {len(smooth)} smooth of {len(best)}: {flagged} flagged, {excluded} excluded")

    fits = {k: [getattr(models[k], name) for name in DIODE] for k in smooth}
    theirs = [rmse(*lit[k], fit) / best[k] for k in smooth if (fit := sandia(*lit[k]))]
    print(
        "  diode fit within 1 % of the optimum:",
        f"{np.mean([rmse(*lit[k], fits[k]) < 1.01 * best[k] for k in smooth]):.1%} on all points,",
        f"{np.mean([models[k].rmse < 1.01 * best[k] for k in smooth]):.1%} as stored,",
        f"{sum(min(fit) < 0 for fit in fits.values())} negative;",
        f"pvlib {len(smooth) - len(theirs)} failed, median {np.nanmedian(theirs):.1f} x optimum",
    )

    usable = [(c, m) for c, m in zip(lit, models, strict=True) if is_usable(names(m))]
    cut = [(v[i >= 0.3 * m.i_sc], i[i >= 0.3 * m.i_sc]) for (v, i), m in usable]
    ours = model_curves(cut)
    print(
        f"  cut at 30 % of Isc, {len(cut)} curves: Voc",
        p95(map(vars, ours), [vars(m) for _, m in usable], "v_oc"),
        f"%, {np.mean(['incomplete_voc' in names(m) for m in ours]):.1%} flagged; pvlib",
        p95([astm(*curve) for curve in cut], [astm(*curve) for curve, _ in usable], "v_oc"),
    )
    whole, full = [curve for curve, _ in usable], [vars(m) for _, m in usable]
    print("  quick less default:", " / ".join(p95(quick(whole), full, name) for name in MAIN))


def main():
    rng = np.random.default_rng(0)
    known_curves(rng)
    faults(rng)
    if not curve_data.DATA.is_dir():
        print("Real curves are skipped: set IVDAQ_DATA to their folder.")
        return
    sdle, daystar = curve_data.sdle(), curve_data.daystar()
    real_curves("SDLE", sdle)
    real_curves("Daystar modules", [(v, i) for v, i in daystar if v.max() > 10])
    real_curves("Daystar mini-module", [(v, i) for v, i in daystar if v.max() <= 10])
    real_curves("NIST", curve_data.nist())
    print(f"RTC France: {model_curve(*curve_data.classic('RTC33D1000W.csv')).rmse:.4e} A")


if __name__ == "__main__":
    main()
