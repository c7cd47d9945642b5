"""The saving and its baseline, in sentences."""

from controller.operator.status import BaselineKind
from controller.saving.baseline import Baseline
from controller.saving.hours import LEAST_DAYS, SideBySide
from optimizer.system.water_system import System

BASELINES = {
    BaselineKind.FITTED: "local control as the PLC ran it in advisory mode",
    BaselineKind.MODEL_CHECKED: "the model's own controls, which match what the PLC did in advisory mode",
    BaselineKind.MODEL: "the model's own controls, which have not been checked against the PLC",
}


def describe_baseline(baseline: Baseline) -> str:
    days, error = f"{baseline.checked_hours / 24:.1f} days of advisory mode", baseline.error or 0.0
    replay = f"Replayed on {days}, it cost {abs(error):.1%} {'more' if error > 0 else 'less'} than the plant"
    if baseline.error is None:
        replay = f"Its cost could not be checked, since too little of the demand was measured in {days}"
    if baseline.kind is not BaselineKind.NONE:
        return f"The baseline is {BASELINES[baseline.kind]}. {replay}{', and is scaled down to match' * (error > 0)}."
    if baseline.checked_hours:
        return f"The model cannot reproduce local control. {replay}. Put the PLC's controls into the model."
    return f"The model has no controls to compare with. {LEAST_DAYS} days of advisory mode would show the PLC's."


def describe_saving(system: System, total: SideBySide, baseline: Baseline, advisory_days: float) -> str:
    """`advisory_days` are those that the baseline has yet to be fitted to."""
    if total.saving is not None and baseline.kind is not BaselineKind.NONE:
        return describe_comparison(system, total, BASELINES[baseline.kind])
    if not total.hours and (advisory_days >= LEAST_DAYS or (advisory_days and not baseline.checked_hours)):
        return (
            f"No saving is shown yet: local control has been watched for {advisory_days:.1f} days. The baseline needs "
            f"{LEAST_DAYS}, and the saving then needs {LEAST_DAYS} in auto mode."
        )
    if baseline.kind is BaselineKind.NONE:
        return f"No saving is being counted. {describe_baseline(baseline)}"
    return f"No saving is shown yet: it needs {LEAST_DAYS} days in auto mode, and has {total.hours} h so far."


def describe_comparison(system: System, total: SideBySide, against: str) -> str:
    saving, share = total.saving or 0.0, "" if total.share is None else f" ({abs(total.share):.1%})"
    saved = (
        f"In {total.days:.1f} days pumpd {'saved' if saving >= 0 else 'cost an extra'} "
        f"{system.pricing.money(abs(saving))}{share} against {against}, corrected for stored water."
    )
    return f"{saved} {total.starts.describe(system)}" if total.starts.hours else saved
