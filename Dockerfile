# docker build --tag queuecast .
FROM python:3.11-slim

# Loops compiled for a generic processor are valid on whichever node the container lands on.
ENV NUMBA_CACHE_DIR=/var/cache/queuecast NUMBA_CPU_NAME=generic PYTHONUTF8=1

COPY pyproject.toml setup.py constraints.txt README.md /source/
COPY pipeline /source/pipeline
COPY reports /source/reports
COPY queuecast /source/queuecast
COPY configs /source/configs
COPY data_samples /source/data_samples
# The cache of loops is known by the sources' times, and an image keeps only their whole seconds.
RUN pip install --no-cache-dir --constraint /source/constraints.txt '/source[s3]' \
    && find "$(python -I -c 'import queuecast; print(*queuecast.__path__)')" -name '*.py' -exec touch -d 2020-01-01 {} + \
    && python -m compileall -q "$(python -I -c 'import queuecast; print(*queuecast.__path__)')" \
    && useradd --uid 1000 --create-home queuecast \
    && install --directory --owner queuecast "$NUMBA_CACHE_DIR"

USER 1000
WORKDIR /home/queuecast
# Compile the loops, in both forms of the engine.
RUN queuecast report --config /source/configs/sample.toml --output /tmp/warm \
    && queuecast whatif /source/configs/structures/replicas.toml --method simulate \
    && rm -r /tmp/warm

ENTRYPOINT ["queuecast"]
