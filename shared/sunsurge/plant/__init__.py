"""What overirradiance does to a PV plant."""
