# Built by image.sh, which supplies the static binary and an empty folder for runs.
FROM scratch
COPY opinet /opinet
COPY --chown=65532:65532 runs /runs
USER 65532:65532
WORKDIR /
ENTRYPOINT ["/opinet"]
