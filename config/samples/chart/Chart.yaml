apiVersion: v2
name: scoring
description: A pipeline that Helm installs once for each environment
version: 0.1.0
