"""What connects the services: topics on Kafka, or in a local file when they share a process."""
