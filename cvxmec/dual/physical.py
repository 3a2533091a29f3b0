"""The model's own equations, compiled, so that the kernel's answers are judged by the same code as any."""

from numba.extending import register_jitable

from cvxmec.model import physics

_compile = register_jitable(error_model="numpy", fastmath=False)

harvested_energy = _compile(physics.harvested_energy)
cpu_time = _compile(physics.cpu_time)
cpu_power = _compile(physics.cpu_power)
cpu_energy = _compile(physics.cpu_energy)
spectral_efficiency = _compile(physics.spectral_efficiency)
offload_energy = _compile(physics.offload_energy)
cooling_threshold = _compile(physics.cooling_threshold)
cooling_power = _compile(physics.cooling_power)
just_in_time_frequency = _compile(physics.just_in_time_frequency)
