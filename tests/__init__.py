"""Tests, and the local servers and benchmarks that go with them."""
