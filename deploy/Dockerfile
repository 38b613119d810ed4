# From the repository's root: docker build -f deploy/Dockerfile -t margingate .

# The full image has the C compiler that the engine is built with.
FROM python:3.11-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY deploy/build_hook.py deploy/compile_engine.py deploy/fast_paths.h deploy/
COPY engine engine
COPY gateway gateway
COPY loadtest loadtest
COPY config config
RUN python -m venv /opt/margingate \
    && /opt/margingate/bin/pip install --no-cache-dir . \
    && /opt/margingate/bin/margingate --version > version \
    && grep compiled version

FROM python:3.11-slim-bookworm
COPY --from=build /opt/margingate /opt/margingate
RUN useradd --uid 10001 --no-create-home margingate && install -d -o 10001 /data
ENV PATH=/opt/margingate/bin:$PATH
USER 10001
WORKDIR /data
EXPOSE 8400
ENTRYPOINT ["margingate"]
# It refuses this address unless the settings hold tokens.
CMD ["serve", "--http", "0.0.0.0:8400", "--config", "/etc/margingate/settings.toml"]
