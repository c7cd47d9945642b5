"""One step of the estimate: predict with the model, update with the readings, and weigh the faults.

A step is taken every five minutes, at each switch, and at once when a level surprises. `moment` is monotonic.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from controller.configuration import Configuration
from controller.estimation.belief import Belief
from controller.estimation.corrections import follow
from controller.estimation.demand import Demands
from controller.estimation.diagnosis import diagnose
from controller.estimation.estimate import Estimate
from controller.estimation.instruments import SURGE_SECONDS, Innovation, Measurements
from controller.estimation.levels import RECENT, UNBROKEN, Levels
from controller.estimation.linearisation import Lineariser, LinearModel
from controller.estimation.model import LiveModel, OperatingPoint, Solution
from controller.estimation.unknowns import Kind, Unknown, losses_of, unknowns_of
from controller.estimation.validation import ValidReadings
from controller.estimation.zones import ModelDemand, find_zones
from controller.ports import SAMPLE_EVERY
from optimizer.system.arrays import Floats
from optimizer.system.clock import HOUR

_CLOSED_EVERY = 30.0  # a closed zone's pressure follows its demand at once, so it is looked at so often
_MODEL_ERROR = 0.03  # of a tank's inflow, over an hour: EPANET's steps, and all that no unknown stands for
_UNKNOWN_FLOW = 3.0  # times a zone's usual flow may come or go where the model cannot say what does
_SAME_SPEED = 0.01  # a smaller change sets off no surge


class Estimator:
    def __init__(self, config: Configuration) -> None:
        system, settings, network = config.system, config.settings, config.system.network
        sensors = list(settings.instruments.pressure_margins)
        self.zones = find_zones(network, settings.forecast.meters, sensors)
        self.belief = Belief(unknowns_of(config, self.zones))
        self.levels = Levels(config, self.belief)
        self.demands = Demands(config, self.zones, ModelDemand(system, self.zones), self.belief)
        self._config, self._lineariser = config, Lineariser(config, self.zones)
        usual_flows = {meter: self.demands.least_scale_beside(meter) for meter in settings.forecast.meters}
        self.instruments = Measurements(config, self.belief, self._lineariser.outputs, usual_flows)
        self._model, self._shut_off = LiveModel(system, self.zones), frozenset[str]()
        self.estimate = Estimate({name: limits.initial for name, limits in system.tanks.items()})
        self.steps = 0
        self.linear: LinearModel | None = None  # of the last step; None if the model did not balance
        self._unsure: set[str] = set()  # the zones whose flows the model could not give at the last step
        self._stepped_at = self._polled_at = -math.inf
        self._period = -1.0  # of five minutes, in which the last full step was taken
        self._changed_at: dict[str, float] = {}  # when each pump's speed, or its closed zone's demand, last did

    def take(
        self,
        readings: ValidReadings,
        assumed: Mapping[str, float],
        *,
        guessed: Collection[str] = (),
        booked_out: Collection[str] = (),
        shut_off: Collection[str] = (),
        now: float,
        moment: float,
    ) -> Estimate:
        """`assumed` are the speeds that were ordered, or for the pumps in `guessed`, the likeliest."""
        network, speeds = self._config.system.network, self.instruments.see(readings, assumed, moment)
        if set(shut_off) != self._shut_off:
            self._shut_off, self.linear = frozenset(shut_off), None
            self._model = LiveModel(self._config.system, self.zones, shut_off)
        if moment - self._polled_at > max(UNBROKEN, self._config.longest_gap):
            self.linear = None
        if self.linear is None:
            self.levels.start_afresh(network.tanks)
            self.belief.doubt_valves()
        in_service = {name: level for name, level in readings.levels.items() if name not in booked_out}
        self.levels.see(in_service, speeds, now, moment)
        for pump, speed in self.estimate.speeds.items():
            if abs(speeds.get(pump, 0.0) - speed) > _SAME_SPEED:
                self._changed_at[pump] = moment

        seconds = moment - self._stepped_at
        unsettled = self._changed(RECENT, moment)
        full = now // SAMPLE_EVERY != self._period or self.levels.surprising(speeds, unsettled, seconds)
        closed = seconds >= _CLOSED_EVERY and any(zone.closed for zone in self.zones)
        if full or closed or speeds != self.estimate.speeds:
            unknown = (network.pumps.keys() - speeds.keys()) | (set(guessed) - self.instruments.speeds.keys())
            unknown |= readings.faults.keys() & speeds.keys()
            in_doubt = set(booked_out) - self._shut_off
            unknown |= {pump for zone in self.zones if in_doubt.intersection(zone.tanks) for pump in zone.pumps}
            self._step(readings, speeds, unknown, full, now, moment)
        self._polled_at = moment
        self.estimate = self._present(readings, speeds, moment)
        return self.estimate

    def conclude(self) -> None:
        """Draw from the filter what changes only with a step."""
        config, forecaster, before = self._config, self.demands.forecaster, self.estimate
        self.belief.simplify()
        corrections = follow(config, self.belief, self.levels, before.corrections)
        forecaster.follow_areas(corrections.area_shares)
        margins = forecaster.margins(self._lineariser.draws_m3s(self.demands.scales))
        diagnosis = diagnose(config, self.zones, self.belief, self.levels, self.demands.scales, before.diagnosis)
        self.estimate = replace(before, corrections=corrections, margins=margins, diagnosis=diagnosis)

    def curve_duty(self, pump: str) -> tuple[float, float] | None:
        """The flow in m³/s that a running pump's curves would give now, and their kW for each."""
        if self.linear is None or not self.estimate.speeds.get(pump):
            return None
        as_new = self.belief.row({one: 1.0 for one in self.belief.index if one.kind not in (Kind.DELIVERY, Kind.DRY)})
        row, kw = (
            self._lineariser.outputs["link", pump],
            self.linear.power_kw[list(self._config.system.network.pumps).index(pump)],
        )
        flow = self.linear.offsets[row] + self.linear.slopes[row] @ (self.belief.filter.mean * as_new)
        modelled = self.linear.outputs(self.belief)[row]
        return (float(flow), float(kw / modelled)) if min(flow, modelled) > 0 else None

    def what_if(self, speeds: Mapping[str, float], factors: Mapping[str, float] | None = None) -> Solution | None:
        """The plant as it is, but for these speeds and these factors on demand. None if the model cannot say."""
        if self.linear is None:
            return None
        point = self.linear.point
        factors = {**self.demands.factors(), **(factors or {})}
        return self._model.solve(
            replace(point, speeds={**point.speeds, **speeds}, factors=factors, flow_shares=self._flow_shares())
        )

    def power_after(self, changes: Mapping[str, float]) -> dict[str, float] | None:
        """Of each pump, if these set-points were changed. None if the model cannot say."""
        changed = {link: value for link, value in changes.items() if value != self.estimate.speeds.get(link)}
        solved = self.what_if(changed) if changed else self.linear
        return self._true_power(solved.power_kw) if solved else None

    def reset(self, subject: str) -> bool:
        """Take a pump to be mended, or a tank's level and its zone's demand to be as they read. False if they were."""
        zones = [zone.name for zone in self.zones if subject in (zone.name, *zone.tanks)]
        faults = [one for one in self.belief.faults if one.subject in (zones if one.kind is Kind.LOSS else [subject])]
        doubted = self.levels.believe(subject)
        for fault in faults:
            self.belief.assume(fault)
            if fault.kind is Kind.LOSS:
                self.belief.doubt(Unknown(Kind.DEMAND, fault.subject))
        self.conclude()
        return bool(faults) or doubted

    def _step(
        self,
        readings: ValidReadings,
        speeds: Mapping[str, float],
        unknown: set[str],
        full: bool,
        now: float,
        moment: float,
    ) -> None:
        """Unless it is `full` it takes pressures alone, since the others' errors are much the same for minutes."""
        belief, levels, before = self.belief, self.levels, self.linear
        seconds, self._stepped_at, self.steps = moment - self._stepped_at, moment, self.steps + 1
        balanced = self._predict(before, seconds)
        self._changed_at |= dict.fromkeys(self.demands.move_to(now, speeds), moment)
        self._unsure = {zone.name for zone in self.zones if unknown.intersection(zone.pumps)}
        point = OperatingPoint(
            self._config.system.clock.model_time(now),
            {name: levels.level(name, belief.value(Kind.LEVEL, name)) for name in self._config.system.tanks},
            speeds,
            self.demands.factors(),
            self._flow_shares(),
        )
        linear = self._lineariser.linearise(self._model, point, self.demands.present, levels.full(), belief, moment)
        self.linear, faults = linear, set(belief.faults)
        if full:
            self._period = now // SAMPLE_EVERY
        if linear is None:
            return
        if before and speeds != before.point.speeds:  # it switched at some time since the last poll, and not at once
            untimed = min(moment - self._polled_at + SURGE_SECONDS, seconds)
            levels.blur(linear.outputs(self.belief) - before.outputs(self.belief), untimed)
        if innovations := self._innovations(readings, linear, full, moment):
            predicted = belief.filter.mean
            belief.filter.update(*(np.array(column) for column in zip(*innovations, strict=True)))
            self.demands.correct(levels.gained_m3(predicted), balanced)
            belief.explain(self._config.settings.balance_tolerance, self.demands.loads())
        if set(belief.faults) != faults:
            self.demands.discard_hour()
            self._acquit_dry_pumps(faults, speeds)
        levels.watch_still(speeds)
        levels.follow(linear.outputs(belief))
        for valve in belief.switched_valves():
            self._model.switch(valve)
            self._period = -1.0
        self.conclude()

    def _acquit_dry_pumps(self, before: set[Unknown], speeds: Mapping[str, float]) -> None:
        """A loss that shows as soon as a pump is stopped for dry was there before: one fault is likelier than two."""
        faults = self.belief.faults
        for zone in self.zones:
            if (faults.keys() - before).intersection(losses_of(zone)):
                for dry in before.intersection(Unknown(Kind.DRY, k) for k in zone.feeders if not speeds.get(k)):
                    if faults.get(dry, math.inf) < HOUR:
                        self.belief.assume(dry)

    def _changed(self, within: float, moment: float) -> set[str]:
        return {pump for pump, at in self._changed_at.items() if moment - at < within}

    def _flow_shares(self) -> dict[str, float]:
        """For the live model's curves. They follow in steps, except where a pressure hangs on them."""
        belief, closed = self.belief, {pump for zone in self.zones if zone.closed for pump in zone.feeders}
        # A sudden loss of flow is an unknown of its own, which the curves must not follow as well.
        exact = closed | {fault.subject for fault in belief.faults if fault.kind is Kind.DRY}
        return self.estimate.corrections.flow_shares | {k: round(1 + belief.value(Kind.DELIVERY, k), 3) for k in exact}

    def _predict(self, linear: LinearModel | None, seconds: float) -> list[str]:
        """Returns the zones whose water balance holds over this time."""
        belief, levels = self.belief, self.levels
        if linear is None:
            belief.filter.forget_jumps()
            return []
        belief.allow_jumps()
        at_an_end, outputs, before = levels.at_an_end(linear), linear.outputs(belief), belief.filter.mean
        levels.predict(linear, *belief.wander(seconds, self.demands.swings()), seconds)
        at_an_end |= levels.at_an_end(linear)
        unsure = [zone for zone in self.zones if zone.name in self._unsure or at_an_end.intersection(zone.tanks)]
        # A flow that is out by so much for an hour at a time is taken as white noise of the same effect.
        lasting, unknown_m3s = math.sqrt(seconds * HOUR), _MODEL_ERROR * np.abs(outputs)
        for zone in unsure:
            rows = [self._lineariser.outputs["tank", tank] for tank in zone.tanks]
            unknown_m3s[rows] += _UNKNOWN_FLOW * self.demands.present[zone.name].scale
        levels.blur(unknown_m3s, lasting, together=False)
        levels.blur(linear.refused, lasting)
        seen = levels.read - levels.stuck.keys()
        balanced = [zone.name for zone in self.zones if zone not in unsure and seen.issuperset(zone.tanks)]
        planned_m3s = (linear.outputs(belief) + linear.slopes @ belief.simplification)[: len(levels.elements)]
        self.demands.count(seconds, balanced)
        self.demands.correct(levels.gained_m3(before, planned_m3s * seconds), balanced)
        return balanced

    def _innovations(self, readings: ValidReadings, linear: LinearModel, full: bool, moment: float) -> list[Innovation]:
        instruments, rows = self.instruments, self._lineariser.outputs
        found = self._pressure_innovations(linear, full, moment)
        if not full:
            return found
        unsettled = self._changed(RECENT, moment)
        refusing = [tank for tank in self.levels.full() if linear.refused[rows["tank", tank]]]
        near = [zone for zone in self.zones if zone.name in self._unsure or unsettled.intersection(zone.pumps)]
        unsure = {link for zone in near for link in zone.links}
        unsure |= {link for link in self._lineariser.links if linear.refused[rows["link", link]]}
        found += self.levels.innovations(linear.point.speeds, unsettled, refusing)
        return [*found, *instruments.flows(readings, linear, unsure), *instruments.powers(readings, linear, unsure)]

    def _pressure_innovations(self, linear: LinearModel, beside_tanks: bool, moment: float) -> list[Innovation]:
        """None are taken from a zone in which a surge has yet to die down, or a pump's speed is a guess."""
        instruments, network = self.instruments, self._config.system.network
        surging = self._changed(SURGE_SECONDS, moment)
        unsure = surging.union(*(zone.feeders for zone in self.zones if zone.name in self._unsure))
        steady = [node for node in instruments.pressures_m if unsure.isdisjoint(self._config.boosters[node])]
        for node, then in instruments.unmoved_since(linear.point.speeds).items():
            if node in steady and (earlier := self.what_if(then)) and (present := self.what_if({})):
                instruments.judge_unmoved(node, (earlier.pressures_m - present.pressures_m)[network.nodes[node] - 1])
        closed = [node for node in steady if any(zone.closed and node in zone.closed.nodes for zone in self.zones)]
        return list(instruments.pressures(linear, steady if beside_tanks else closed, closed))

    def _present(self, readings: ValidReadings, speeds: Mapping[str, float], moment: float) -> Estimate:
        """A level that cannot be read is held in its band, where local control keeps it, to bound its error."""
        system, diagnosis, levels = self._config.system, self.estimate.diagnosis, {}
        measured = frozenset(self.levels.read - diagnosis.doubted.keys())
        for name, limits in system.tanks.items():
            level = self.levels.level(name, self.levels.present(name, speeds, moment - self._stepped_at))
            inside = min(max(level, limits.min), limits.max)
            levels[name] = system.network.tanks[name].clamp(level) if name in self.levels.read else inside
        estimate = replace(self.estimate, levels=levels, measured=measured, speeds=speeds)
        if self.linear is None:
            return estimate
        outputs, rows = self.linear.outputs(self.belief) / system.network.units.m3s_per_flow, self._lineariser.outputs
        flows = {link: float(outputs[rows["link", link]]) for link in self._lineariser.links}
        flows |= {meter: flow for meter, flow in readings.flows.items() if meter not in diagnosis.instruments}
        model_kw = self.linear.power_kw.tolist()
        power_kw = self._true_power(self.linear.power_kw) | self.instruments.power_kw(readings, model_kw)
        valves, power = self._model.valves(), tuple(power_kw.values())
        return replace(estimate, valves=valves, flows=flows, power_kw=power, model_kw=tuple(model_kw))

    def _true_power(self, model_kw: Floats) -> dict[str, float]:
        by_pump = zip(self._config.system.network.pumps, model_kw.tolist(), strict=True)
        return {pump: kw * (1 + self.belief.value(Kind.POWER, pump)) for pump, kw in by_pump}
