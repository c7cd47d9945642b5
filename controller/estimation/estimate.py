"""What the controller believes of the plant at one poll. Levels and flows are in the model's units."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from optimizer.epanet.condition import PumpCondition


@dataclass(frozen=True)
class Corrections:
    """Where plans take the plant to differ from its model. What is not named is as modelled."""

    pumps: Mapping[str, PumpCondition] = field(default_factory=dict)
    area_shares: Mapping[str, float] = field(default_factory=dict)
    ceilings: Mapping[str, float] = field(default_factory=dict)  # the most that a tank can be filled to
    offsets_m: Mapping[str, float] = field(default_factory=dict)  # of a measured pressure above the model's

    @property
    def flow_shares(self) -> dict[str, float]:
        return {pump: condition.flow for pump, condition in self.pumps.items() if condition.flow != 1}


@dataclass(frozen=True)
class Diagnosis:
    """What is held to be wrong, each with a clause or a sentence that says why."""

    doubted: Mapping[str, str] = field(default_factory=dict)  # tanks whose transmitters are not to be believed
    needs_reset: frozenset[str] = frozenset()  # those of them that only a step back, or an operator, will clear
    dry: Mapping[str, str] = field(default_factory=dict)  # pumps that are shown to move no water
    suspects: frozenset[str] = frozenset()  # pumps for which that is one of the rival explanations
    losses: Mapping[str, str] = field(default_factory=dict)  # by tank, or else by zone
    instruments: Mapping[str, str] = field(default_factory=dict)  # other faulty instruments, by what they measure
    worn: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimate:
    levels: Mapping[str, float]  # of every tank; by dead reckoning where it cannot be read
    measured: frozenset[str] = frozenset()  # the tanks whose levels rest on a reading that is believed
    speeds: Mapping[str, float] = field(default_factory=dict)  # of the pumps and valves whose state is known
    valves: Mapping[str, float] = field(default_factory=dict)  # the command of each that follows a level with no tag
    flows: Mapping[str, float] = field(default_factory=dict)  # of pumps, meters and volumes; metered where sound
    power_kw: tuple[float, ...] = ()  # of every pump, metered where sound; empty until the model has balanced
    model_kw: tuple[float, ...] = ()  # likewise, on the makers' efficiency curves
    margins: Mapping[str, float] = field(default_factory=dict)  # by which each level may miss a plan's
    corrections: Corrections = Corrections()
    diagnosis: Diagnosis = Diagnosis()

    def news_since(self, before: "Estimate") -> str | None:
        """Why a plan that was made on an earlier estimate should not wait for the next regular one."""
        now, then = self.diagnosis, before.diagnosis
        if (now.losses.keys(), now.worn.keys()) != (then.losses.keys(), then.worn.keys()):
            return "a loss of water or of a pump's flow has begun or ended"
        lowered = self.corrections.ceilings.keys() - before.corrections.ceilings.keys()
        return f"tank {min(lowered)} cannot be filled as far as the plan has it" if lowered else None
