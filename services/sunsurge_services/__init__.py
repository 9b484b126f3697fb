"""Everything that runs: the services, their bus and the command line."""
