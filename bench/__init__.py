"""Benchmarks and the fault campaign. All traffic is on loopback, and every run ends by itself."""
