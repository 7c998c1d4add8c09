"""Hegyi's benchmark in sym-metanet, an independent implementation of METANET."""

import casadi as ca
import sym_metanet

from motorway.units import SECONDS_PER_HOUR


def reference_step() -> ca.Function:
    """(densities, speeds and queues; both origins' releases; demands) -> the state 10 s later."""
    step_h, nodes = 10 / SECONDS_PER_HOUR, [sym_metanet.Node(name=f"N{n}") for n in range(3)]
    links = [sym_metanet.Link(n, 2, 1, 180, 33.5, 102, 1.867, name=f"L{n}") for n in (4, 2)]
    network = sym_metanet.Network().add_path(
        origin=sym_metanet.MeteredOnRamp(4000, name="O1"),
        path=(nodes[0], links[0], nodes[1], links[1], nodes[2]),
        destination=sym_metanet.Destination(name="D"),
    )
    network.add_origin(sym_metanet.MeteredOnRamp(2000, name="O2"), nodes[1])
    sym_metanet.engines.use("casadi", sym_type="SX")
    network.step(T=step_h, tau=18 / SECONDS_PER_HOUR, eta=60, kappa=40, delta=0.0122)
    return sym_metanet.engine.to_function(net=network, compact=2, T=step_h)
