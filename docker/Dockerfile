# From the top of the checkout: docker build -f docker/Dockerfile -t holdfast .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=devel
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.stamped=$VERSION" -o /out/usr/bin/holdfast ./cmd/holdfast && \
    install -D -m 644 /etc/ssl/certs/ca-certificates.crt /out/etc/ssl/certs/ca-certificates.crt && \
    echo 'holdfast:x:65532:65532::/var/lib/holdfast:' >/out/etc/passwd && \
    mkdir /state

FROM scratch
COPY --from=build /out /
COPY --from=build --chown=65532:65532 /state /var/lib/holdfast
USER 65532:65532
ENV HOLDFAST_HOME=/var/lib/holdfast
ENTRYPOINT ["/usr/bin/holdfast"]
