"""The benchmarks that `leeward verify` runs. Each is collective, and its docstring describes it."""

from collections.abc import Callable

from leeward.verification import bounded_2d, layers_1d, linear_2d, mojtabi_deville, transient
from leeward.verification.check import Check
from leeward.verification.physics import capacity, flows, rates_in_time, solids, steady_rates, symmetry

BENCHMARKS: dict[str, Callable[[], list[Check]]] = {
    benchmark.__name__.replace("_", "-"): benchmark
    for benchmark in [
        layers_1d.layer,
        layers_1d.stability_map,
        layers_1d.step_source,
        layers_1d.sheu_1d,
        layers_1d.danckwerts,
        linear_2d.sheu_2d,
        linear_2d.skew_advection,
        linear_2d.codina,
        linear_2d.linss_stynes,
        transient.cosine_profile,
        transient.steep_front,
        transient.gaussian_hill,
        transient.amplification,
        transient.thermal_wave,
        transient.rotating_hill,
        mojtabi_deville.sine_wave,
        mojtabi_deville.sine_wave_slope,
        mojtabi_deville.sine_wave_elements,
        bounded_2d.skew_step,
        bounded_2d.two_steps,
        bounded_2d.ridge,
        bounded_2d.circles,
        bounded_2d.parabolic_layers,
        bounded_2d.smooth_source,
        bounded_2d.smith_hutton,
        bounded_2d.double_glazing,
        transient.rotating_bodies,
        bounded_2d.hemker,
        bounded_2d.eriksson_johnson,
        bounded_2d.skew_step_adaptive,
        capacity.retardation,
        capacity.two_layers,
        symmetry.graetz,
        symmetry.taylor_aris,
        symmetry.pellet,
        symmetry.well,
        solids.point_source,
        solids.duct,
        solids.tube,
        solids.cube,
        flows.poiseuille,
        flows.darcy,
        flows.mixer,
        rates_in_time.decay_chain,
        steady_rates.two_streams,
        steady_rates.second_order,
        steady_rates.michaelis_menten,
        steady_rates.dead_core,
        rates_in_time.fisher_wave,
        steady_rates.cooled_reactor,
        rates_in_time.exchange,
        rates_in_time.robertson,
        rates_in_time.sorption,
    ]
}
