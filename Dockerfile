# Any Debian-like image with Python 3.11+ and venv will do.
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src

# The dependencies come first, so that a change to the code does not install them again.
COPY pyproject.toml constraints.txt ./
RUN python3 -m venv /opt/obligor \
    && python3 -c "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
print(*project['dependencies'], *project['optional-dependencies']['postgres'], sep='\n')" > needs.txt \
    && /opt/obligor/bin/pip install --constraint constraints.txt --requirement needs.txt \
    && cd /opt/obligor/lib/python3*/site-packages \
    && find matplotlib numba numpy scipy sklearn -type d -name tests -prune -exec rm -r {} +

COPY README.md ./
COPY app app
COPY migrations migrations
COPY models/german-credit.toml models/
RUN /opt/obligor/bin/pip install --no-deps . \
    && /opt/obligor/bin/pip check \
    && /opt/obligor/bin/pip uninstall --yes pip

# A copy of the source that came through Windows may have CRLF line ends, which break a script.
COPY docker docker
RUN sed -i 's/\r$//' docker/* && chmod 755 docker/*


# Kernels are compiled for a class of CPU, or numba would compile them again on each other model.
# polars needs x86-64-v3 as it is.
FROM ${BASE_IMAGE} AS base-amd64
ENV NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=+avx2

FROM ${BASE_IMAGE} AS base-arm64
ENV NUMBA_CPU_NAME=generic


FROM base-${TARGETARCH:-amd64}
RUN groupadd --gid 10001 obligor \
    && useradd --uid 10001 --gid 10001 --no-log-init --home-dir /data --shell /usr/sbin/nologin obligor \
    && install -d -o obligor -g obligor /data /var/cache/obligor
COPY --from=build /opt/obligor /opt/obligor
COPY --from=build /src/docker /usr/local/bin
ENV PATH=/opt/obligor/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/obligor \
    PYTHONUNBUFFERED=1 \
    PORT=8000
USER 10001:10001
RUN obligor compile

WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["healthcheck"]
ENTRYPOINT ["entrypoint"]
CMD ["serve", "--host", "0.0.0.0"]
