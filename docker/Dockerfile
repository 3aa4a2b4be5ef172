# Build from the project's top folder: docker build -f docker/Dockerfile -t mccm .

FROM python:3.11-slim-bookworm AS build
WORKDIR /source
RUN python -m venv /opt/mccm
COPY requirements.txt ./
RUN /opt/mccm/bin/pip install --no-cache-dir --requirement requirements.txt
COPY pyproject.toml README.md ./
COPY mccm mccm
COPY storage storage
COPY flows flows
RUN /opt/mccm/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim-bookworm
# A new volume takes its owner from the folder that it covers.
RUN useradd --uid 10001 --create-home mccm && install -d -o mccm -g mccm /data /inputs
COPY --from=build /opt/mccm /opt/mccm
ENV PATH=/opt/mccm/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    MCCM_HOME=/data \
    NUMBA_CACHE_DIR=/home/mccm/.cache/numba
USER 10001
WORKDIR /home/mccm
CMD ["mccm", "--help"]
