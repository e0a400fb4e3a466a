# From the repository's root: docker build -f deploy/Dockerfile -t respmux .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /out/respmux ./cmd/respmux && mkdir /out/data /out/tmp

FROM scratch
COPY --from=build /out/respmux /usr/local/bin/respmux
# The authorities that TLS to a primary or to etcd trusts, unless a setting names others.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=build --chown=65532:65532 /out/data /data
# A replica with no directory keeps a large copy here while it arrives.
COPY --from=build --chown=65532:65532 /out/tmp /tmp
USER 65532:65532
WORKDIR /data
# Any address in a file or a flag overrides this. It reaches beyond loopback, so
# the server starts only with a password
# (RESPMUX_REQUIREPASS) or with RESPMUX_UNPROTECTED=yes.
ENV RESPMUX_DEFAULT_BIND=*
EXPOSE 8081 6380
ENTRYPOINT ["/usr/local/bin/respmux"]
CMD ["serve"]
