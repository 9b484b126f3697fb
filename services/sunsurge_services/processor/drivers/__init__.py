"""What moves messages between a bus and the engine: Faust, a plain Kafka loop, or embedded."""
