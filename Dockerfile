FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY core core
COPY jobs jobs
COPY pacs pacs
COPY store store
COPY api api
COPY worker worker
COPY cli cli
COPY migrations migrations
RUN python -m venv /opt/farfield \
    && /opt/farfield/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --no-log-init --create-home farfield \
    && install -d -o farfield -g farfield -m 0700 /data
COPY --from=build /opt/farfield /opt/farfield
ENV PATH=/opt/farfield/bin:$PATH \
    FARFIELD_DATA_DIR=/data \
    PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
CMD ["farfield", "api", "--host", "0.0.0.0", "--port", "8000"]
