# ./setup builds the static binary.
FROM scratch
COPY portent /portent
USER 65534:65534
ENTRYPOINT ["/portent"]
