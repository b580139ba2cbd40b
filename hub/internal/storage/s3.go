package storage

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// S3 is the [storage.s3] section of the configuration.
type S3 struct {
	URL       string `toml:"url"`
	Bucket    string `toml:"bucket"`
	Prefix    string `toml:"prefix"`
	Region    string `toml:"region"`
	AccessKey string `toml:"access_key"`
	SecretKey string `toml:"secret_key"`
}

type bucket struct {
	client       *minio.Client
	name, prefix string
}

func openBucket(ctx context.Context, config S3) (backend, error) {
	endpoint, err := url.Parse(config.URL)
	if err != nil || endpoint.Host == "" || endpoint.Scheme != "http" && endpoint.Scheme != "https" || config.Bucket == "" {
		return nil, store.Errorf(store.ErrInvalid, `[storage.s3] needs a bucket and a url such as "https://s3.example.org"`)
	}
	// With static keys and a region, the client asks nobody but the endpoint.
	client, err := minio.New(endpoint.Host, &minio.Options{
		Creds:  credentials.NewStaticV4(cmp.Or(config.AccessKey, os.Getenv("AWS_ACCESS_KEY_ID")), cmp.Or(config.SecretKey, os.Getenv("AWS_SECRET_ACCESS_KEY")), ""),
		Secure: endpoint.Scheme == "https",
		Region: cmp.Or(config.Region, "us-east-1"),
	})
	if err != nil {
		return nil, store.Errorf(store.ErrInvalid, "[storage.s3]: %w", err)
	}
	exists, err := client.BucketExists(ctx, config.Bucket)
	if err != nil {
		return nil, fmt.Errorf("cannot use the bucket %s at %s; check the url and the keys in [storage.s3]: %w", config.Bucket, endpoint.Host, err)
	}
	if !exists {
		return nil, fmt.Errorf("%s has no bucket %s; create it first", endpoint.Host, config.Bucket)
	}
	return bucket{client, config.Bucket, config.Prefix}, nil
}

func (b bucket) key(digest Digest) string { return path.Join("/", b.prefix, digest.path())[1:] }

func (b bucket) put(ctx context.Context, digest Digest, file *durable.File) error {
	_, err := b.client.FPutObject(ctx, b.name, b.key(digest), file.Name(), minio.PutObjectOptions{ContentType: "application/octet-stream"})
	return err
}

func (b bucket) open(ctx context.Context, digest Digest) (Content, error) {
	object, err := b.client.GetObject(ctx, b.name, b.key(digest), minio.GetObjectOptions{})
	if err != nil {
		return Content{}, err
	}
	info, err := object.Stat()
	if err != nil {
		_ = object.Close()
		if minio.ToErrorResponse(err).Code == minio.NoSuchKey {
			err = fs.ErrNotExist
		}
		return Content{}, err
	}
	return Content{File: object, Size: info.Size, Stored: info.LastModified}, nil
}

func (b bucket) remove(ctx context.Context, digest Digest) error {
	return b.client.RemoveObject(ctx, b.name, b.key(digest), minio.RemoveObjectOptions{})
}
