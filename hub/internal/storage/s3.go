package storage

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// S3 is the [storage.s3] section of the configuration.
type S3 struct {
	URL          string `toml:"url"`
	Bucket       string `toml:"bucket"`
	Prefix       string `toml:"prefix"`
	Region       string `toml:"region"`
	AccessKey    string `toml:"access_key"`
	SecretKey    string `toml:"secret_key"`
	SessionToken string `toml:"session_token"`
}

func (c S3) endpoint() (*url.URL, error) {
	endpoint, err := url.Parse(c.URL)
	isHTTP := err == nil && endpoint.Host != "" && (endpoint.Scheme == "http" || endpoint.Scheme == "https")
	if !isHTTP || c.Bucket == "" {
		return nil, store.Errorf(store.ErrInvalid,
			`[storage.s3] needs a bucket and a url such as "https://s3.example.org"`)
	}

	// A path that only repeats the bucket and the prefix says where the blobs are anyway.
	switch strings.Trim(endpoint.Path, "/") {
	case "", c.Bucket, path.Join(c.Bucket, c.Prefix):
		return endpoint, nil
	}
	return nil, store.Errorf(store.ErrInvalid,
		"storage.s3.url has the path %.80q, which S3 has no place for; end the url after the host, "+
			"and name a bucket in storage.s3.bucket and a folder in storage.s3.prefix", endpoint.Path)
}

// credentials are static, so the client never asks a metadata service for any.
func (c S3) credentials() *credentials.Credentials {
	token := c.SessionToken
	if c.AccessKey == "" {
		// A token is valid only with the key that it was issued for.
		token = cmp.Or(token, os.Getenv("AWS_SESSION_TOKEN"))
	}

	accessKey := cmp.Or(c.AccessKey, os.Getenv("AWS_ACCESS_KEY_ID"))
	secretKey := cmp.Or(c.SecretKey, os.Getenv("AWS_SECRET_ACCESS_KEY"))
	return credentials.NewStaticV4(accessKey, secretKey, token)
}

// bucket is the S3 backend.
type bucket struct {
	client       *minio.Client
	name, prefix string
}

func openBucket(ctx context.Context, config S3) (backend, error) {
	endpoint, err := config.endpoint()
	if err != nil {
		return nil, err
	}

	// With static keys and a region, the client asks nobody but the endpoint.
	client, err := minio.New(endpoint.Host, &minio.Options{
		Creds:  config.credentials(),
		Secure: endpoint.Scheme == "https",
		Region: cmp.Or(config.Region, "us-east-1"),
	})
	if err != nil {
		return nil, store.Errorf(store.ErrInvalid, "[storage.s3]: %w", err)
	}

	exists, err := client.BucketExists(ctx, config.Bucket)
	if err != nil {
		return nil, fmt.Errorf("cannot use the bucket %s at %s; check the url and the keys in [storage.s3]: %w",
			config.Bucket, endpoint.Host, err)
	}
	if !exists {
		return nil, fmt.Errorf("%s has no bucket %s; create it first", endpoint.Host, config.Bucket)
	}
	return bucket{client, config.Bucket, config.Prefix}, nil
}

func (b bucket) String() string { return "the bucket " + path.Join(b.name, b.prefix) }

func (b bucket) key(name string) string { return path.Join("/", b.prefix, name)[1:] }

func (b bucket) put(ctx context.Context, digest Digest, file *durable.File) error {
	options := minio.PutObjectOptions{ContentType: "application/octet-stream"}
	_, err := b.client.FPutObject(ctx, b.name, b.key(digest.path()), file.Name(), options)
	return err
}

func (b bucket) open(ctx context.Context, digest Digest) (Content, error) {
	return b.openObject(ctx, digest.path())
}

func (b bucket) openObject(ctx context.Context, name string) (Content, error) {
	object, err := b.client.GetObject(ctx, b.name, b.key(name), minio.GetObjectOptions{})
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
	return b.client.RemoveObject(ctx, b.name, b.key(digest.path()), minio.RemoveObjectOptions{})
}

func (b bucket) readOwner(ctx context.Context) ([]byte, error) {
	content, err := b.openObject(ctx, ownerFile)
	if err != nil {
		return nil, err
	}
	defer content.File.Close()

	return io.ReadAll(io.LimitReader(content.File, maxOwnerSize))
}

func (b bucket) writeOwner(ctx context.Context, marker []byte) error {
	options := minio.PutObjectOptions{ContentType: "text/plain"}
	_, err := b.client.PutObject(ctx, b.name, b.key(ownerFile), bytes.NewReader(marker), int64(len(marker)), options)
	return err
}

func (b bucket) hasBlobs(ctx context.Context) (bool, error) {
	for algorithm := range hexLength {
		options := minio.ListObjectsOptions{Prefix: b.key(string(algorithm)) + "/", Recursive: true, MaxKeys: 1}
		for object := range b.client.ListObjectsIter(ctx, b.name, options) {
			return object.Err == nil, object.Err
		}
	}
	return false, nil
}
