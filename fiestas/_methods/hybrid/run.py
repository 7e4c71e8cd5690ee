"""The course of a hybrid run: survey the cube, then search, sample and audit by turns.

The run alone holds state and spends the budget. A stage is a function of records and a random
generator, and gives back a new record.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fiestas._kernels._arrays import concatenated, take
from fiestas._kernels._vector import maximum
from fiestas._methods.hybrid import (
    adaptation,
    audit,
    diagnostics,
    estimator,
    magnitude,
    schedule,
    settings,
)
from fiestas._methods.hybrid.account import Account, Spending
from fiestas._methods.hybrid.diagnostics import MAX_TOLD
from fiestas._methods.hybrid.records import (
    Coroutine,
    Evaluations,
    Outcome,
    Patch,
    Peaks,
)
from fiestas._methods.hybrid.search import (
    batching,
    divergence,
    exploration,
    peaks,
    rounds,
    scattering,
    stopping,
)
from fiestas._methods.hybrid.search.archive import Archive
from fiestas._methods.hybrid.search.census import Census
from fiestas._methods.hybrid.search.findings import Findings
from fiestas._methods.protocol import Estimate, Mass, Maxima, Steps, Task
from fiestas._methods.sample import Sample
from fiestas._numbers import Array
from fiestas._proposals.mixture import Mixture
from fiestas._proposals.points import clipped
from fiestas._proposals.sobol import Stream
from fiestas._proposals.uniform import Uniform
from fiestas._record import replace

if TYPE_CHECKING:
    from fiestas._methods.hybrid.control import Control


class News(NamedTuple):
    """What a stage has to tell the loop, beside the estimate."""

    phase: str
    mass: Mass | None = None


class HybridRun(Account):
    """A `protocol.Run`."""

    def __init__(self, task: Task, thoroughness: float, batch: int, basin: float) -> None:
        super().__init__(task, batch)
        self.asked = stopping.Progress(task.ndim, task.log, thoroughness, basin)
        self.even = Stream(task.rng, task.ndim)
        self.is_surveyed = self.audits_next = False
        self.news: News | None = None  # of the last stage, until its estimate has been given

    def steps(self) -> Steps:
        if not self.is_surveyed:
            yield from self._survey(clipped(self.task.hints))
            self.news = News("search", diagnostics.pressed_mass(self.faces, self.task.ndim))
        while True:
            if self.task.rests:
                yield None
            if (news := self.news) is not None:
                yield self._estimate(news)
                self.news = None
                self._adapt(news.phase)
            elif (stage := self._next_stage()) is not None:
                self.news = yield from stage
            else:
                return

    def sample(self) -> Sample:
        found = peaks.significant(self.found.peaks, self.fit.log_mass)
        sample = estimator.posterior(self.combined.iterations, self.task.spare_seed, self.min_ess)
        located = list(zip(found.u, found.cov, strict=True))
        return replace(sample, peaks=located, noise=self.found.noise)

    def retained(self) -> Array:
        return np.concatenate([each.sample.u for each in self.combined.iterations])

    def _next_stage(self) -> Spending[News | None] | None:
        budget = self.budget
        if self.audits_next:
            return self._audit()
        if self.support and self._has_room():
            has_estimate = self.missed < MAX_TOLD and self.schedule.adaptive is not None
            if stopping.is_due(self.progress, self.fit, budget, has_estimate):
                return self._search()
            stage = self._next_control()
            return self._control(stage) if stage else self._sample()
        is_short = budget.spent < budget.min_evals or not self.support
        return self._look_further() if is_short and budget.remaining else None

    def _adapt(self, phase: str) -> None:
        """Learn from an iteration. The run may end on its estimate, so this waits until after."""
        if phase in ("sample", "adapt"):
            self._take_note()
            # A good proposal is audited as it is, for the run may then end without another.
            if self.fit.efficiency < settings.GOOD_EFFICIENCY:
                self._refit()
            self.audits_next = self._needs_audit()
        if phase in ("sample", "adapt", "audit") and not self.audits_next:
            self._refit()

    # The stages.

    def _survey(self, hints: Array) -> Spending[None]:
        """Sample the cube uniformly, look about the hints, and start every record from that."""
        task, ndim, progress = self.task, self.task.ndim, self.asked
        shape = schedule.survey_shape(self._survey_size(), self.budget.remaining)
        even = Mixture.of(uniform=(Uniform(ndim, self.even), 1))
        survey = yield from self._iterate(even, *shape, threads=1)  # a stream has an order
        survey = replace(survey, proposal=adaptation.uniform(ndim))  # and a position
        self.budget = self.budget.after(0, survey.n_drawn)
        self.floor = magnitude.floor(survey.sample.log_f, survey.n_drawn, task.log)
        hints, clouds = exploration.about_hints(hints, self.budget.remaining, self.rng)
        hinted = yield from self._look(concatenated([hints, clouds]))
        seen = [survey.sample, hinted]
        if task.known is not None:
            seen.append(Evaluations(clipped(task.known[0]), self._log_f(task.known[1])))
        self.support = any(maximum(each.log_f) > -np.inf for each in seen)
        seen = [Evaluations(each.u, self._above_floor(each.log_f)) for each in seen]
        self.found = Findings(
            Archive.of(Evaluations.joined(seen)),
            Census.of(seen[0], survey.n_drawn),
            Peaks.none(ndim),
            hinted[: len(hints)],
            task.origin,
            np.zeros((ndim, 2), dtype=bool) if task.infinite is None else task.infinite,
            survey.log_mass + settings.SUSPECT_RATIO if schedule.is_gentle(survey) else -np.inf,
        )
        self.progress = stopping.with_depth(progress, self.found.depth(survey.log_mass))
        self.fit = adaptation.start(ndim, survey.log_mass)
        self.schedule = schedule.start(ndim, self.batch, survey)
        self.combined = estimator.combine([survey])
        self.missed = 0.0  # mass that has turned up since the iterations, over theirs
        self.control: Control | None = None
        self.audited_at: list[int] = []  # the evaluations spent at each of the last audits to pass
        self.spare = np.empty((0, ndim))  # exploring points, to fill batches with
        self.unfiled: list[Evaluations] = []  # for the archive, which is dear to copy
        self.is_surveyed = True
        yield from self._probe_faces(seen[0])

    def _probe_faces(self, seen: Evaluations) -> Spending[None]:
        test = divergence.probe_faces(seen[seen.highest(1)], self.fit.log_mass, self.found.infinite)
        self.faces = yield from self._probe(batching.attempt(test, divergence.Faces()), exact=True)

    def _look_further(self) -> Spending[News]:
        size = min(max(self.budget.spent // 2, self.batch), self.budget.remaining, settings.BLOCK)
        centres = np.array([self.task.origin, *self.task.hints])
        n_even = size - int(settings.BLIND_SHARE * size)
        u = self.even.take(n_even), exploration.at_every_scale(size - n_even, centres, self.rng)
        seen = yield from self._look(np.concatenate(u))
        self.found = replace(self.found, census=self.found.census.with_points(seen[:n_even]))
        if not self.support and (seen.log_f > -np.inf).any():
            self.support, self.missed = True, np.inf
            self._file(seen[seen.log_f > -np.inf])
        return News("search")

    def _search(self) -> Spending[News]:
        plan = stopping.plan(self.progress, self.budget)
        self.found, patches = yield from self._probe(
            rounds.search(self.found, self.fit, plan, self.even, self.task.threads)
        )
        self._file()
        self._add(patches, n_peaks=len(patches), outdates=bool(patches))
        self.progress = stopping.after_round(
            self.progress, self.found, self.budget.searched, patches, self.fit.log_mass
        )
        self.audited_at = []
        if self.progress.n_rounds == stopping.MIN_ROUNDS and not self.found.is_gentle:
            from fiestas._methods.hybrid import product  # which an easy integral need not wait for

            stage = product.profiled(self.found, self.fit, plan.allowance, self.rng)
            self.fit = yield from self._probe(batching.attempt(stage, self.fit))
        is_first = self.progress.n_rounds == 1
        return News("search", diagnostics.first_mass(self.found.peaks) if is_first else None)

    def _sample(self) -> Spending[News | None]:
        count, size = schedule.shape(self.schedule, self.fit, self.budget.remaining)
        # Only its own iterations can settle a fit, and no audit comes before that.
        plain = self.fit.is_settled and schedule.prefers_uniform(self.schedule, size)
        proposal = adaptation.uniform(self.task.ndim) if plain else self.fit.proposal
        idle = self.control and not self.task.log and self.control.idle_map(self.fit, self.combined)
        iteration = yield from self._iterate(idle or proposal, count, size, self.task.threads)
        earlier = [] if self.missed else estimator.compacted(self.combined.iterations, self.rng)
        iteration = estimator.with_forecast(iteration, earlier)
        *earlier, iteration = estimator.with_reach(earlier, iteration, self.rng)
        self.combined, self.missed = estimator.combine([*earlier, iteration]), 0.0
        self.control = None if self.combined.contradicts else self.control
        if idle:
            self.schedule = schedule.grown(self.schedule, iteration, 1)
        else:
            self.schedule = schedule.after(self.schedule, iteration, plain)
        if self._needs_new_units():
            yield from self._start_again()
            return None
        mass = diagnostics.sampled_mass(self.combined, self.found.peaks, self.faces.pressed)
        return News("sample" if self.fit.is_settled else "adapt", mass)

    def _refit(self) -> None:
        """Once for each iteration that the present proposal has drawn."""
        old, recent = self.fit.proposal, self.fit.recent
        if recent and recent[-1].proposal.parts is old.parts and self._has_room():
            self.fit = adaptation.refit(self.fit, self.found.archive, self.rng, self.task.threads)
            if adaptation.has_lost_a_shape(old, self.fit.proposal):
                self.audited_at = []  # the pass may have rested on its reach

    def _take_note(self) -> None:
        latest = self.combined.iterations[-1]
        if self._has_room() and latest is self.schedule.adaptive and len(latest.sample) > 1:
            self.fit = adaptation.noted(self.fit, latest)
        if len(heavy := audit.heaviest(latest)):  # later iterations may never meet it again
            self.unfiled.append(heavy)
        if stopping.has_missed(self.progress, latest.log_mass):
            length, top = self.budget.searched, latest.sample.highest(1)
            self.progress = stopping.after_find(self.progress, length, latest.log_mass)
            self.found = replace(self.found, hints=latest.sample[top])

    def _audit(self) -> Spending[News]:
        self.audits_next = False
        self._file()
        stage = audit.inspect(self.fit, self.found.archive, self.budget, self.rng)
        seen, patches = yield from self._probe(
            batching.attempt(stage, (self.found.hints[:0], None))
        )
        self._file(seen)
        if patches is not None:  # or else the last verdict stands
            passed = audit.passes(self.fit, patches)
            self._add(patches, n_peaks=0, outdates=not passed)
            self.audited_at = [*self.audited_at, self.budget.spent] if passed else []
        return News("audit")

    def _next_control(self) -> "Coroutine[Control] | None":
        if self.control is None and not diagnostics.allows_control(self._standing()):
            return None
        if self.min_ess and self.sample().ess < self.min_ess:
            return None  # the points on a residual are no part of the posterior
        from fiestas._methods.hybrid import control  # which the default tolerance seldom needs

        if self.control is None:
            latest = self.combined.iterations[-1]
            self.control = control.start(self.task, self.fit, latest, self.units)
        known = self.fit, self.combined, self.found.archive
        return control.next_stage(self.control, *known, self.budget, self.rng)

    def _control(self, stage: "Coroutine[Control]") -> Spending[News]:
        assert self.control is not None
        before = self.budget.spent
        try:
            u = next(stage)
            while len(u) <= self.budget.remaining:
                u = stage.send(self.control.scaled((yield from self._values(u)), self.task.log))
            new = replace(self.control, gain=1.0, swept_at=self.budget.max_evals)  # its last sweep
        except StopIteration as end:
            new = end.value
        self.control = replace(new, spent=new.spent + self.budget.spent - before)
        return News("interpolate")

    def _start_again(self) -> Spending[None]:
        """Raise the units of an array's components. Of the old, only the peaks' places hold."""
        self.units = np.maximum(self.units, self.combined.iterations[-1].magnitude)
        found = self.found.peaks
        if len(found):  # sampling may have passed over a peak that a component needs
            values, _ = yield from self._evaluate(found.u[: self.budget.remaining // 2])
            masses = np.abs(values) * np.exp(found.gaussians.log_volume[: len(values), None])
            self.units = np.maximum(self.units, masses.max(axis=0))
        yield from self._survey(np.concatenate([found.u, clipped(self.task.hints)]))

    def _survey_size(self) -> int:
        return stopping.survey_size(self.asked)

    def _has_room(self) -> bool:
        return schedule.has_room(self.schedule, self.budget.remaining)

    def _needs_new_units(self) -> bool:
        skewed = magnitude.is_skewed(self.units, self.combined.iterations[-1].magnitude)
        return skewed and self.budget.remaining > self.budget.spent

    def _needs_audit(self) -> bool:
        ripe = self.fit.is_settled or not self._has_room()
        searched = not stopping.is_owed(self.progress, self.budget)
        if self.audited_at and diagnostics.has_heavy_tail(self.combined):
            return False  # renewing a pass would not let the run converge
        return ripe and searched and audit.is_due(self.audited_at, self.budget)

    def _add(self, patches: Sequence[Patch], n_peaks: int, outdates: bool) -> None:
        if patches:
            archive, threads = self.found.archive, self.task.threads
            self.fit = adaptation.with_patches(self.fit, patches, n_peaks, archive, threads)
        if outdates:
            self.missed += audit.share(patches, self.combined.iterations[-1].log_mass)
            self.schedule, self.control = replace(self.schedule, uniform=None), None

    def _file(self, *new: Evaluations) -> None:
        archive = self.found.archive.thinned(self.rng).extended([*self.unfiled, *new])
        self.found, self.unfiled = replace(self.found, archive=archive), []

    def _standing(self) -> diagnostics.Standing:
        audited = not audit.is_due(self.audited_at, self.budget)
        return diagnostics.Standing(
            self.combined, self.progress, self.budget, self.support, self.missed, audited
        )

    def _estimate(self, news: News) -> Estimate:
        standing, (phase, mass) = self._standing(), news
        estimate = diagnostics.judge(standing, phase, len(self.found.peaks), self.faces.diverges)
        estimate = diagnostics.with_control(estimate, standing, self.control)
        if self.task.periodic and phase == "search" and len(found := self.found.peaks):
            estimate = replace(estimate, maxima=Maxima(found.u, found.cov, found.log_mass))
        is_constant = len(self.values_seen) == 1
        return (
            replace(estimate, constant=is_constant, mass=mass) if is_constant or mass else estimate
        )

    # The search's batches.

    def _probe(self, stage: Coroutine[Outcome], exact: bool = False) -> Spending[Outcome]:
        """Evaluate what a stage of the search asks for, or send None if the budget refuses it.

        While the search has use for them, exploring points keep workers from standing idle.
        """
        log_f: Any = None
        while True:
            try:
                u = stage.send(log_f)
            except StopIteration as end:
                return end.value
            if len(u) > self.budget.for_search:
                self.budget, log_f = self.budget.refused(), None
                continue
            extra = stopping.padding(self.progress, self.budget, len(u), self.batch)
            asked = u if exact or type(u) is batching.Prepared else batching.jittered(u, self.rng)
            if extra:
                asked = concatenated([asked, filler := self._filler(extra)])
            log_f = yield from self._heights(asked)
            if extra:  # a view would keep the whole batch in memory
                self.unfiled.append(Evaluations(filler, log_f[len(u) :].copy()))
                log_f = log_f[: len(u)]

    def _filler(self, size: int) -> Array:
        if size > len(self.spare):
            many = min(settings.SPARE_BATCHES * self.batch, settings.BLOCK)
            spare = scattering.exploring_points(self.found, many, self.even)
            self.spare = take(spare, self.rng.permutation(len(spare)))
        filler, self.spare = self.spare[:size], self.spare[size:]
        return filler
