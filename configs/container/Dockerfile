# From the root of a clone:
#
#     docker build --file configs/container/Dockerfile --tag mrash .
#     docker run --rm --read-only --tmpfs /tmp --user "$(id -u):$(id -g)" --volume "$PWD:/data" \
#         mrash mrash fit --bfile geno --pheno traits.txt
FROM python:3.11-slim

# Nextflow measures its tasks with ps.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends procps \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /src/
COPY mrash_cli /src/mrash_cli
RUN pip install --no-cache-dir "/src[plot,pgen,vcf,bgen,excel,hdf5]"

# The kernels suit the CPU model that builds the image. On another, each job compiles its own,
# unless MRASH_CACHE_DIR names a writable folder that is mounted.
ENV MRASH_CACHE_DIR=/opt/mrash-cache
RUN mrash warmup && chmod -R a+rX "$MRASH_CACHE_DIR"

# The user may have no home to write in.
ENV MPLCONFIGDIR=/tmp/matplotlib
USER 65534:65534
WORKDIR /data

# No ENTRYPOINT, as workflow engines start a shell of their own.
CMD ["mrash", "--help"]
