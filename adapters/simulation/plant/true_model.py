"""A plant that is another model than the one that pumpd plans on."""

from dataclasses import replace

from adapters.inputs.site.instruments import metered_links
from adapters.inputs.site.limits import pressure_limit
from adapters.inputs.site.load import Site
from adapters.inputs.site.messages import listed, naming, require_known
from adapters.simulation.plant.demand import Groups
from optimizer.system.errors import InputError
from optimizer.system.network import Network
from optimizer.system.topology import districts
from optimizer.system.water_system import System


def true_system(site: Site, plant: Network, start: float) -> System:
    """The site's limits and prices on the plant's own model. Raises InputError if the two do not match."""
    system = site.system
    with naming(plant.name):
        _require_match(site, plant)
        pressures = tuple(pressure_limit(keys, plant) for keys in site.keys.pressure)
    clock = replace(system.clock, start_clock=plant.start_clock, cycle_days=plant.cycle_days, first_date=None)
    if system.clock.first_date:
        clock = clock.running_on_from(start)
    return replace(system, network=in_order_of(system.network, plant), clock=clock, pressures=pressures)


def _require_match(site: Site, plant: Network) -> None:
    system, model = site.system, site.system.network
    if plant.units != model.units:
        given, wanted = (f"{one.units.flow} and {one.units.pressure}" for one in (plant, model))
        raise InputError(f"its units are {given}, and those of {model.name} are {wanted}; give both the same")
    for kind, theirs, ours in (("pump", plant.pumps, model.pumps), ("tank", plant.tanks, model.tanks)):
        if missing := [name for name in ours if name not in theirs]:
            raise InputError(f"it lacks {kind} {listed(missing)} of {model.name}; give both the same {kind}s")
        if extra := [name for name in theirs if name not in ours]:
            raise InputError(f"{model.name} lacks its {kind} {listed(extra)}; give both the same {kind}s")
    require_known("valves", system.valves, plant.links, "link")
    if other := [name for name in system.valves if plant.links[name].kind != model.links[name].kind]:
        raise InputError(f"valves: {listed(other)} is another kind of link in {model.name}; make both the same")
    require_known("meters", metered_links(site), plant.links, "link")
    require_known("sensors", site.keys.sensors, plant.nodes, "node")
    require_known("flow.links", [link for limit in system.flows for link in limit.ids], plant.links, "link")
    require_known("volume.links", system.volume_links, plant.links, "link")


def in_order_of(model: Network, plant: Network) -> Network:
    """Prices and the log's columns go by the order of the site's pumps and tanks."""
    pumps = {name: plant.pumps[name] for name in model.pumps}
    return replace(plant, pumps=pumps, tanks={name: plant.tanks[name] for name in model.tanks})


def regrouped(groups: Groups, model: Network, plant: Network) -> Groups:
    """The groups without the junctions that the plant lacks. A customer that the model lacks joins its neighbours."""
    kept = {group: [name for name in names if name in plant.nodes] for group, names in groups.items()}
    district = districts(plant)
    homes = {district[plant.nodes[name]]: names for names in kept.values() for name in names}
    grouped, anywhere = {name for names in kept.values() for name in names}, next(iter(kept.values()))
    for name in plant.customers:
        if name not in grouped and name not in model.customers:
            homes.get(district[plant.nodes[name]], anywhere).append(name)
    return {group: tuple(names) for group, names in kept.items()}
