"""The model's own equations, compiled, so that compiled code works with the same ones as any other."""

from cvxmec.jit import exact
from cvxmec.model import physics

harvested_energy = exact(physics.harvested_energy)
cpu_time = exact(physics.cpu_time)
cpu_power = exact(physics.cpu_power)
cpu_energy = exact(physics.cpu_energy)
spectral_efficiency = exact(physics.spectral_efficiency)
offload_energy = exact(physics.offload_energy)
cooling_threshold = exact(physics.cooling_threshold)
cooling_power = exact(physics.cooling_power)
just_in_time_frequency = exact(physics.just_in_time_frequency)
