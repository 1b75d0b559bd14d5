FROM python:3.12-slim
ENV RUEDA_CACHE=/opt/rueda/kafka RUEDA_DATA=/data RUEDA_VENUE=/etc/rueda/venue.toml

COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source \
    && useradd --system rueda \
    && install -d -o rueda -m 700 /backups /opt/rueda/kafka \
        /data /data/kafka /data/kafka/node-0 /data/kafka/node-1 /data/kafka/node-2

USER rueda
# Kafka's jars go into the image, so that a container needs no network.
RUN python -c "from rueda.operate.kafka.jars import classpath; classpath()"
CMD ["rueda", "--help"]
