# From the root of a clone: docker build -f docker/cpu.Dockerfile -t gpudep .
FROM python:3.12-slim

COPY pyproject.toml README.md LICENSE /source/
COPY gpudep /source/gpudep
COPY kernels /source/kernels
RUN pip install --no-cache-dir '/source[dask,formats]' && rm -r /source

RUN useradd --create-home gpudep && install -d -o gpudep /data
USER gpudep
WORKDIR /data
ENTRYPOINT ["gpudep"]
CMD ["--help"]
