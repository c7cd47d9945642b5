"""`pumpd init`: write a first site file from a model."""

import time
from pathlib import Path
from typing import Annotated

import typer

from adapters.host import relative_path, shell_word
from adapters.reports.output import require_writable, write_output
from optimizer.system.errors import InputError


def init(
    model: Annotated[Path, typer.Argument(metavar="MODEL.inp", help="An EPANET model.")],
    out: Annotated[Path | None, typer.Option(metavar="SITE", help="Default: beside the model, as .toml.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a site file that is already there.")] = False,
) -> None:
    """Write a commented site file from a model, with first limits and places for the tags."""
    import tomllib

    from adapters.inputs.site.load import build_site, read_model
    from adapters.reports.screen import say
    from adapters.survey.findings import Severity, model_findings
    from adapters.survey.runs import ModelRuns
    from adapters.survey.show import show_findings, show_model
    from adapters.survey.starter import starter_site

    network = read_model(model)
    out = out or model.with_suffix(".toml")
    require_writable(out)
    if out.suffix.lower() == ".inp" or out.resolve() == model.resolve():
        raise InputError(f"{out}: that is the name of a model; give --out a name that ends in .toml")
    if out.exists() and not force:
        raise InputError(f"{out}: this file is already there; choose another --out, or add --force to replace it")
    model_file = relative_path(model.parent.resolve() / model.name, out.parent.resolve()).as_posix()
    bare = build_site({"network": {"file": model_file}}, out, network).system
    runs = ModelRuns(bare)  # these do not depend on the limits, so they serve the new site too
    text = starter_site(bare, runs, model_file, time.time())
    system = build_site(tomllib.loads(text), out, network).system
    write_output(out, text)
    show_model(system)
    show_findings(findings := model_findings(system, runs, time.time()))
    if any(finding.severity is Severity.PROBLEM for finding in findings):
        say(f"Wrote {out}, but its limits come from a faulty model. Mend that, then run init again with --force.")
    else:
        say(f"Wrote {out}. Put your own limits and prices in it, then run: pumpd check {shell_word(out)}")
