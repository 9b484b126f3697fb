# One image for every service. Build it from the repository's root:
#   docker build -f infra/Dockerfile -t sunsurge .

# The full image has a compiler, for a platform on which some dependency has no wheel.
FROM python:3.11.16-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY shared shared
COPY services services
RUN --mount=type=cache,target=/root/.cache/pip \
    python -m venv /opt/sunsurge && /opt/sunsurge/bin/pip install -c constraints.txt ".[all]"

FROM python:3.11.16-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home sunsurge \
    && install -d -o sunsurge -g sunsurge /var/lib/sunsurge
COPY --from=build /opt/sunsurge /opt/sunsurge
ENV PATH=/opt/sunsurge/bin:$PATH
ENV HOME=/tmp
ENV PYTHONUNBUFFERED=1
ENV OPENBLAS_NUM_THREADS=1
USER 10001:10001
WORKDIR /var/lib/sunsurge
CMD ["sunsurge", "--help"]
