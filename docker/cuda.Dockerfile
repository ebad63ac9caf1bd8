# From the root of a clone: docker build -f docker/cuda.Dockerfile -t gpudep:cuda .
# NVRTC comes from wheels and the driver from the host, so no CUDA base image is needed.
FROM python:3.12-slim

ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility

COPY pyproject.toml README.md LICENSE /source/
COPY gpudep /source/gpudep
COPY kernels /source/kernels
RUN pip install --no-cache-dir '/source[cuda12,dask,formats]' && rm -r /source

RUN useradd --create-home gpudep && install -d -o gpudep /data
USER gpudep
WORKDIR /data
ENTRYPOINT ["gpudep"]
CMD ["--help"]
