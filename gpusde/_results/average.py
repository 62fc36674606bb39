"""The mean over several matrices, such as realisations of a disorder."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from .._base.common import Bounds, centre_and_radius
from .._reconstruct.averaging import pooled
from .._reconstruct.probe_noise import stderr_of_mean
from .._record.bulk import AveragedBulk
from .._record.record import Origin, Record
from .._record.resolved import KuboSeries, Run, group_means, kubo_degrees, table_groups
from .._series.bastin import summed_table
from .._series.damping import kernel_weights
from .._series.moments import rescale_moments
from .conductivity import Conductivity
from .density import Density
from .moments import Moments
from .spectra import Spectra

Result = TypeVar("Result", Density[Moments], Moments, Spectra, Conductivity)


def average(results: Iterable[Result]) -> Result:
    """Average the results of several matrices, such as the realisations of a disorder.

    Parameters
    ----------
    results : iterable of Density, of Moments, of Spectra or of physics.Conductivity
        Two or more results of one kind, which all weigh the same.

    Returns
    -------
    Density, Moments, Spectra or physics.Conductivity
        The mean, with the widest bounds and the lowest degree. Its errors come from the scatter between the
        results, and are estimates.

    Raises
    ------
    TypeError
        If the results are not all of one of these kinds.
    ValueError
        If there are fewer than two, or they do not describe the same quantity.

    Examples
    --------
    >>> samples = (gpusde.gallery.lattice((300,), disorder=2, seed=seed) for seed in range(8))
    >>> rho = gpusde.average(gpusde.estimate(H, method="kpm", degree=32) for H in samples)
    >>> round(rho.cdf(0), 1), rho.bound_is_estimate
    (0.5, True)
    """
    if not isinstance(results, Iterable):
        raise TypeError(f"results must be a list of results, not one {type(results).__name__}")
    return cast(Result, _average(list(results)))


def _average(members: list[Any]) -> Density[Moments] | Moments | Spectra | Conductivity:
    """Check that the members are of one kind, and return their mean."""
    if len(members) < 2:
        raise ValueError(f"an average needs at least two results, to see their scatter, not {len(members)}")
    kinds = {Density if isinstance(member, Density) else type(member) for member in members}
    if kinds == {Spectra}:
        return _spectra(members)
    if kinds == {Conductivity}:
        return _conductivity(members)
    if kinds == {Moments}:
        return Moments(_record([member._record for member in members]))
    if kinds != {Density}:
        names = " and ".join(sorted(kind.__name__ for kind in kinds))
        raise TypeError(f"results must all be Density, all Moments, all Spectra or all Conductivity, not {names}")
    first = members[0]
    moments = Moments(_record([member._record for member in members]))
    if first.method in ("exact", "slq") or any(member.method != first.method for member in members):
        return moments.density(delta=first.delta)
    return moments.density(first.method, delta=first.delta, **first._settings)


def _record(records: Sequence[Record]) -> Record:
    """Return the record of the mean of several records' whole spectra."""

    def rounds(record: Record) -> Any:
        """Return a record's independent estimates of its moments."""
        size = len(record.bulk.samples) if record.bulk.exact_trace else record.bulk.colors
        return record.samples.reshape(-1, size, record.bulk.degree + 1).mean(axis=1)

    if len({record.folded for record in records}) > 1:
        raise ValueError("singular values from probes can only be averaged with others from probes; give all a degree")
    first = records[0]
    bounds = [record.bounds for record in records]
    samples, widest = pooled([rounds(record) for record in records], bounds, [record.origin.seed for record in records])
    samples[:, 0] = 1
    rounding = max(record.bulk.rounding * centre_and_radius(record.bulk.bounds)[1] for record in records)
    origin = Origin(first.origin.seed, first.origin.backend, first.origin.dtype, np.zeros(4), samples.shape[1] - 1)
    if all(record.origin.products is not None for record in records):
        origin = origin._replace(products=sum(record.origin.products or 0 for record in records))
    bulk = AveragedBulk(
        samples=samples,
        bounds=widest,
        n=round(np.mean([record.n for record in records])),
        rounding=rounding / centre_and_radius(widest)[1],
        noise=stderr_of_mean(samples),
        realisations=len(records),
    )
    return Record(origin, bulk, folded=first.folded)


def _spectra(members: Sequence[Spectra]) -> Spectra:
    """Return the mean of several spectra, row by row."""
    if len(lengths := {len(member) for member in members}) > 1:
        raise ValueError(f"the results must hold equally many spectra, not {sorted(lengths)}")
    runs = [member._run for member in members]
    samples, bounds = pooled(
        [member._samples for member in members], [run.bounds for run in runs], [run.seed for run in runs]
    )
    run = _mean_run(runs, bounds)
    majorants = [rescale_moments(member._majorant[:, : run.degree + 1], member.bounds, bounds) for member in members]
    each = zip(*(member._labels for member in members), strict=True)
    labels = [names[0] if len(set(names)) == 1 else f"mean {at}" for at, names in enumerate(each)]
    return Spectra(run, samples, np.mean(majorants, axis=0), labels)


def _mean_run(runs: Sequence[Run], bounds: Bounds) -> Run:
    """Return the description of the mean of several runs, in these bounds."""
    return runs[0]._replace(
        n=round(np.mean([run.n for run in runs])),
        bounds=bounds,
        degree=min(run.degree for run in runs),
        realisations=len(runs),
        rounding=max(run.step_rounding for run in runs),
    )


def _conductivity(members: Sequence[Conductivity]) -> Conductivity:
    """Return the mean of several conductivities, from their tables in common bounds."""
    tables = [member._whole_tables("an average") for member in members]
    settings = [member._setting for member in members]
    if len({(each.component, each.kernel, each.is_spin) for each in settings}) > 1:
        raise ValueError("the conductivities must have one component and one kernel, and all or none must have a spin")
    runs = [member._run for member in members]
    run = _mean_run(runs, (min(each.bounds[0] for each in runs), max(each.bounds[1] for each in runs)))
    setting = settings[0]._replace(
        volume=float(np.mean([each.volume for each in settings])),
        quantum=float(np.mean([each.quantum or 0 for each in settings])),
    )

    size = run.degree + 1
    rescaled = []
    for own, member in zip(tables, members, strict=True):
        change = rescale_moments(np.eye(size), member.bounds, run.bounds)
        rescaled.append(change.T @ own[:, :size, :size] @ change * (setting.volume / member._setting.volume))
    samples, _ = pooled(rescaled, [run.bounds] * len(runs), [each.seed for each in runs])

    inner_products = float(np.mean([member._series[0].size for member in members]))
    series = []
    for degree in kubo_degrees(run.degree):
        damping = kernel_weights(str(setting.kernel), degree)
        terms, anchors = zip(*(summed_table(table, 0, damping) for table in samples), strict=True)
        series.append(KuboSeries(np.array(terms), np.array(anchors), inner_products))
    groups = table_groups(run.degree, len(samples))
    totals = np.array([samples[at::groups].sum(axis=0) for at in range(groups)])
    return Conductivity(run, series, setting, group_means(totals, np.bincount(np.arange(len(samples)) % groups)))
