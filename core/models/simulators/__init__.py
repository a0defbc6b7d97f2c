"""Models that have a simulator and nothing else: no likelihood, and no sampler of gaps but a learned one."""
