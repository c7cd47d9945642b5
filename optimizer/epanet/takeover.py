"""Take scheduled links away from the model's own controls, and leave the rest working."""

from collections.abc import Collection

from optimizer.epanet.inp_text import SPARE_LINK
from optimizer.epanet.toolkit import Project
from optimizer.system import codes as en


def take_over(project: Project, links: Collection[int], keep_patterns: bool = False) -> list[str]:
    """Remove whatever would give commands to these links, and say what was removed. Call it before `openH`."""
    removed = []
    for link in links:
        if keep_patterns or project.integer("getlinktype", link) != en.PUMP:
            continue
        if pattern := int(project.link(link, en.LINKPATTERN)):
            removed.append(
                f"speed pattern {project.name('getpatternid', pattern)} of {project.name('getlinkid', link)}"
            )
            project.call("setlinkvalue", link, en.LINKPATTERN, 0.0)
    return removed + _remove_controls(project, links) + _remove_rules(project, links)


def _remove_controls(project: Project, links: Collection[int]) -> list[str]:
    """Controls are deleted, since disabling one on a junction's pressure has no effect."""
    counts: dict[str, int] = {}
    for index in reversed(project.indices(en.CONTROLCOUNT)):
        link = project.get("getcontrol", index, kinds="iidid")[1]
        if link in links:
            name = project.name("getlinkid", link)
            counts[name] = counts.get(name, 0) + 1
            project.call("deletecontrol", index)
    return [f"{count} control{'s' * (count > 1)} on {name}" for name, count in reversed(counts.items())]


def _remove_rules(project: Project, links: Collection[int]) -> list[str]:
    removed = []
    for index in reversed(project.indices(en.RULECOUNT)):
        _, thens, elses, _ = project.get("getrule", index, kinds="iiid")
        actions = [("then", k + 1) for k in range(thens)] + [("else", k + 1) for k in range(elses)]
        targets = {(part, k): project.get(f"get{part}action", index, k, kinds="iid")[0] for part, k in actions}
        taken = {action: link for action, link in targets.items() if link in links}
        name = project.name("getruleID", index)
        if len(taken) == len(actions):
            project.call("deleterule", index)
            removed.append(f"rule {name}")
        elif taken:
            # The toolkit cannot delete one action, so it is redirected to a spare pipe that stays closed.
            for (part, k), link in taken.items():
                project.call(f"set{part}action", index, k, _spare(project, link), en.R_IS_CLOSED, en.MISSING)
            names = sorted({project.name("getlinkid", link) for link in taken.values()})
            removed.append(f"the actions of rule {name} on {', '.join(names)}")
    return removed[::-1]


def _spare(project: Project, beside: int) -> int:
    """The index of the spare pipe, which is added beside this link if there is none yet."""
    last = project.indices(en.LINKCOUNT)[-1]
    if project.name("getlinkid", last) == SPARE_LINK:
        return last
    ends = [project.name("getnodeid", node) for node in project.get("getlinknodes", beside, kinds="ii")]
    spare = project.integer("addlink", SPARE_LINK, en.PIPE, *ends)
    project.call("setlinkvalue", spare, en.INITSTATUS, 0.0)
    return spare
