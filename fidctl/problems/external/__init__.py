"""Design problems on simulators that others wrote. They need the extra `bench`.

Each reports a fixed cost for a fidelity: its processor time as a share of a full call's, measured
once by `benchmarks/fidelity_costs.py`. So a run's cost is in full calls, on any machine.
"""
