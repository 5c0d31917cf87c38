# Build from the repository's root: docker build -f deploy/container/Dockerfile -t cfarstream .
FROM python:3.11-slim
COPY pyproject.toml README.md /src/
COPY pipeline /src/pipeline
COPY sim_source /src/sim_source
RUN pip install --no-cache-dir /src \
    && useradd --create-home cfarstream \
    && install -d -o cfarstream /data /sockets /home/cfarstream/.cache
USER cfarstream
ENV NUMBA_CACHE_DIR=/home/cfarstream/.cache/numba
WORKDIR /data
ENTRYPOINT ["cfarstream"]
CMD ["--help"]
