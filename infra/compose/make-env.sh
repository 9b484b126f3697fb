#!/bin/sh
# Add to .env a random value for each secret of docker-compose.yml that it lacks.
set -eu
cd "$(dirname "$0")/../.."
umask 077
touch .env
for name in GRAFANA_PASSWORD GRAFANA_SECRET_KEY SUNSURGE_TOKEN; do
    if ! grep -Eq "^(export )?$name *= *[^[:space:]]" .env; then
        value=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
        [ -z "$(tail -c 1 .env)" ] || echo >> .env
        echo "$name=$value" >> .env
    fi
done
echo "Grafana  http://127.0.0.1:3000  user admin, with GRAFANA_PASSWORD from .env"
echo "Console  http://127.0.0.1:8050  with SUNSURGE_TOKEN from .env"
