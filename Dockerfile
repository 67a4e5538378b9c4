ARG BUILDER_IMAGE=docker.io/library/golang:1.26
ARG BASE_IMAGE=scratch

# Go cross-compiles, so the builder runs natively whatever the target is.
FROM --platform=$BUILDPLATFORM ${BUILDER_IMAGE} AS build
ARG TARGETARCH
ARG VERSION=dev
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 GOOS=linux GOARCH=${TARGETARCH} go build -trimpath -buildvcs=false -tags=disable_grpc_modules \
    -ldflags "-s -w -X github.com/duopool/duopool/internal/version.versionFromLinker=${VERSION}" \
    -o /out/ ./cmd/...

FROM ${BASE_IMAGE}
ARG VERSION=dev
LABEL org.opencontainers.image.title="Duopool" \
      org.opencontainers.image.version="${VERSION}" \
      org.opencontainers.image.licenses="Apache-2.0"
COPY --from=build /out/ /
USER 65532:65532
ENTRYPOINT ["/duopool-controller"]
